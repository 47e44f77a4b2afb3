//! Which server holds which keys.

use std::ops::RangeInclusive;

use redis::{Client, ErrorKind, RedisResult, Value};

use super::target;

const SLOTS: u16 = 16384;

/// It has no shards until Redis has been reached.
#[derive(Default)]
pub struct Layout {
    pub shards: Vec<Shard>,
    /// In order: the last slot of a range, and its shard's index. Empty where one server stands for all.
    ranges: Vec<(u16, usize)>,
    /// The keys of one command must share a slot.
    pub is_split: bool,
}

#[derive(Clone)]
pub struct Shard {
    /// The lowest number that, as a hash tag, puts a key on this shard. All nodes agree on it.
    pub tag: u32,
    pub master: Client,
}

impl Layout {
    pub fn single(master: Client, is_split: bool) -> Self {
        Self { shards: vec![Shard { tag: 0, master }], ranges: Vec::new(), is_split }
    }

    /// Reads what `asked` has answered to `CLUSTER SLOTS`.
    pub fn of_cluster(reply: &Value, asked: &Client) -> RedisResult<Self> {
        let unusable = |cause| Err((ErrorKind::Client, cause).into());
        let listed =
            reply.as_sequence().and_then(|all| all.iter().map(read_range).collect::<Option<Vec<_>>>());
        let Some(mut listed) = listed else { return unusable("the answer to CLUSTER SLOTS cannot be read") };
        listed.sort_unstable_by_key(|(slots, ..)| *slots.start());
        let (mut layout, mut next) = (Self { is_split: true, ..Self::default() }, 0);
        for (slots, host, port) in listed {
            if *slots.start() != next {
                break;
            }
            next = slots.end() + 1;
            let master = target::beside(asked, host, port)?;
            let known = layout.shards.iter().position(|shard| target::is_same(&shard.master, &master));
            layout.ranges.push((*slots.end(), known.unwrap_or(layout.shards.len())));
            layout.shards.extend(known.is_none().then_some(Shard { tag: u32::MAX, master }));
        }
        if next != SLOTS {
            return unusable("the Cluster has slots that no master serves");
        }
        layout.choose_tags();
        Ok(layout)
    }

    /// The same shards, all reached through `proxy`.
    pub fn behind(mut self, proxy: &Client) -> Self {
        self.shards.iter_mut().for_each(|shard| shard.master = proxy.clone());
        self
    }

    /// There may be shards, and Redis does not tell of them.
    pub fn is_opaque(&self) -> bool {
        self.is_split && self.ranges.is_empty()
    }

    pub fn shard(&self, key: &[u8]) -> Option<&Shard> {
        self.shards.get(self.index(key))
    }

    fn index(&self, key: &[u8]) -> usize {
        if self.shards.len() < 2 {
            return 0;
        }
        let slot = slot(key);
        self.ranges.get(self.ranges.partition_point(|(last, _)| *last < slot)).map_or(0, |(_, shard)| *shard)
    }

    /// It ends, since the numbers below 110,000 reach every slot.
    fn choose_tags(&mut self) {
        let (mut tag, mut left) = (0, self.shards.len());
        while left > 0 {
            let index = self.index(itoa::Buffer::new().format(tag).as_bytes());
            if self.shards[index].tag == u32::MAX {
                (self.shards[index].tag, left) = (tag, left - 1);
            }
            tag += 1;
        }
    }
}

/// The slots, and their master's host and port.
fn read_range(range: &Value) -> Option<(RangeInclusive<u16>, &str, u16)> {
    let [Value::Int(first), Value::Int(last), master, ..] = range.as_sequence()? else { return None };
    let [host, Value::Int(port), ..] = master.as_sequence()? else { return None };
    let host = if let Value::BulkString(host) = host { str::from_utf8(host).ok()? } else { "" };
    let (first, last) = (u16::try_from(*first).ok()?, u16::try_from(*last).ok()?);
    (first <= last && last < SLOTS).then_some((first..=last, host, u16::try_from(*port).ok()?))
}

/// CRC-16/XMODEM of the key's hash tag, or of the whole key if it has none.
pub fn slot(key: &[u8]) -> u16 {
    let tag = memchr::memchr(b'{', key).and_then(|open| {
        let rest = &key[open + 1..];
        Some(&rest[..memchr::memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
    });
    let add = |crc: u16, byte: &u8| {
        let mixed = (crc >> 8) ^ u16::from(*byte);
        let mixed = mixed ^ (mixed >> 4);
        (crc << 8) ^ (mixed << 12) ^ (mixed << 5) ^ mixed
    };
    tag.unwrap_or(key).iter().fold(0, add) % SLOTS
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(ranges: &[(i64, i64, i64)]) -> RedisResult<Layout> {
        let range = |&(first, last, port)| {
            Value::Array(vec![
                Value::Int(first),
                Value::Int(last),
                Value::Array(vec![Value::Nil, Value::Int(port)]),
            ])
        };
        Layout::of_cluster(
            &Value::Array(ranges.iter().map(range).collect()),
            &Client::open("redis://127.0.0.1")?,
        )
    }

    #[test]
    fn every_slot_has_a_tag() {
        let slots: foldhash::HashSet<_> = (0..110_000).map(|tag| slot(tag.to_string().as_bytes())).collect();
        assert_eq!(slots.len(), usize::from(SLOTS));
    }

    #[test]
    fn a_shard_may_have_many_ranges_or_one_slot() {
        let layout = read(&[(8, 16383, 1), (7, 7, 2), (0, 6, 1)]).unwrap();
        assert_eq!(layout.shards.len(), 2);
        assert_eq!(slot(format!("a{{{}}}", layout.shards[1].tag).as_bytes()), 7);
    }

    #[test]
    fn a_map_with_gaps_or_nonsense_is_refused() {
        for ranges in
            [&[][..], &[(0, 5, 1), (7, 16383, 2)], &[(0, 65535, 1)], &[(0, 16383, -1)], &[(9, 0, 1)]]
        {
            assert!(read(ranges).is_err(), "{ranges:?}");
        }
    }
}
