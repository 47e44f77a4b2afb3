//! Each property, on its seeds and on small edits of them.

use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index, select},
    test_runner::{Config, RngSeed, TestRunner},
};

const WORDS: &str = "taskId task_id TaskId id url config pushNotificationConfig message request metadata data \
    skill_id tenant v1 tasks null 7 [] {} \" , : / \\ \\u0049 \\ud800 %3A %2F .. :cancel 1e999 é \r \n \r\n data:";

fn check(name: &str, property: fn(&[u8])) {
    let seeds: Vec<_> = super::seeds().into_iter().filter(|seed| seed.0 == name).map(|seed| seed.1).collect();
    seeds.iter().for_each(|seed| property(seed));

    let edits = vec((any::<Index>(), select(WORDS.split(' ').collect::<Vec<_>>()), any::<bool>()), 1..4);
    let config =
        Config { cases: 1000, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Config::default() };
    let result = TestRunner::new(config).run(&(select(seeds), edits), |(mut bytes, edits)| {
        for (place, word, replaces_word) in edits {
            let at = place.index(bytes.len() + 1);
            let is_word = |byte: &&u8| replaces_word && byte.is_ascii_alphanumeric();
            let start = at - bytes[..at].iter().rev().take_while(is_word).count();
            let end = at + bytes[at..].iter().take_while(is_word).count();
            bytes.splice(start..end, word.bytes());
        }
        property(&bytes);
        Ok(())
    });
    result.unwrap();
}

macro_rules! hold {
    ($($property:ident),*) => {$(
        #[test]
        fn $property() {
            check(stringify!($property), super::$property);
        }
    )*};
}

hold!(json, calls, envelopes, answers, events, cards, paths, chunks, heads);
hold!(grpc_frames, grpc_requests, grpc_answers, grpc_statuses);
