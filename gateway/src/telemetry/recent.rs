//! The last calls, for the console.

use std::{cmp::Reverse, mem};

use serde_json::{Value, json};

use super::entry::{Entry, Facts, TEXTS, cut};

const KEPT: usize = 100;

/// One thread's calls. Slots are reused, so once the ring is warm recording allocates nothing.
#[derive(Clone, Default)]
pub struct Ring {
    slots: Vec<Slot>,
    next: usize,
}

#[derive(Clone)]
struct Slot {
    facts: Facts,
    /// The entry's texts, back to back.
    text: String,
    ends: [usize; TEXTS],
}

impl Ring {
    pub fn record(&mut self, entry: &Entry) {
        if self.next == self.slots.len() {
            self.slots.push(Slot { facts: entry.facts, text: String::with_capacity(256), ends: [0; TEXTS] });
        }
        let slot = &mut self.slots[self.next];
        slot.facts = entry.facts;
        slot.text.clear();
        for (text, end) in entry.texts.iter().zip(&mut slot.ends) {
            slot.text.push_str(cut(text));
            *end = slot.text.len();
        }
        self.next = (self.next + 1) % KEPT;
    }
}

pub fn newest(rings: impl Iterator<Item = Ring>) -> Vec<Value> {
    let mut slots: Vec<_> = rings.flat_map(|ring| ring.slots).collect();
    slots.sort_by_key(|slot| Reverse(slot.facts.ended));
    slots.iter().take(KEPT).map(Slot::to_json).collect()
}

impl Slot {
    fn to_json(&self) -> Value {
        let mut start = 0;
        let texts = self.ends.map(|end| &self.text[mem::replace(&mut start, end)..end]);
        let mut call = json!(Entry { facts: self.facts, texts });
        call["route"] = json!(self.facts.route);
        call
    }
}
