//! Agents' answers.

use bytes::Bytes;
use serde_json::Value;

use super::postmark;
use crate::wire::{
    Call, Dialect, Operation,
    answer::{self, Answer, Content},
    decode,
    json::{Document, Rules},
    translate,
};

/// Takes a byte each for the dialect and the operation, and a body. A replay differs from the answer only in
/// its id, the stored form reads back, and any translation is a JSON object.
pub fn answers(bytes: &[u8]) {
    let [dialect, operation, body @ ..] = bytes else { return };
    let dialect = Dialect::ALL[usize::from(*dialect) % Dialect::ALL.len()];
    let operation = Operation::ALL[usize::from(*operation) % Operation::ALL.len()];
    let (payload, _) = answer::observe(Bytes::copy_from_slice(body), dialect, operation);
    assert_eq!(payload.bytes, body);

    if let Ok(mut expected) = serde_json::from_slice::<Value>(body) {
        let has_one_id = decode::parse(body, &Default::default()).is_ok();
        if dialect.is_rpc() && (expected.get("result").is_some() || expected.get("error").is_some()) {
            expected["id"] = "retry".into();
        }
        let replayed: Value = serde_json::from_slice(&payload.with_id(Some(b"\"retry\""))).unwrap();
        assert!(!has_one_id || replayed == expected, "{replayed}");
    }

    let answer = Answer { dialect, status: 200, headers: Bytes::new(), content: Content::Whole(payload) };
    let mut stored = Vec::new();
    answer.write_to(&mut stored);
    assert_eq!(stored.len(), answer.stored_len());
    assert_eq!(Answer::read(stored.into()), Some(answer));

    let outcomes = [200, 500].map(|status| translate::read_answer(operation, dialect, status, body));
    for (outcome, to) in outcomes.iter().flatten().flat_map(|it| Dialect::TRANSLATED.map(|to| (it, to))) {
        let call = Call::new(to, operation, Bytes::new());
        if let Ok((_, written)) = translate::write_answer(&call, outcome.clone(), &postmark()) {
            let written = Document::parse(&written, Rules::LENIENT);
            assert!(written.unwrap().root().is_object());
        }
    }
}
