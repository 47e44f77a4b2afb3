//! What a full store gives up: whoever holds most loses first, so that a flood costs only its sender.

use std::{cmp::Reverse, collections::BinaryHeap};

use foldhash::HashMap;

/// Something that takes up memory.
pub struct Share {
    pub owner: u32,
    pub bytes: usize,
    /// An owner loses the lowest first.
    pub worth: u64,
}

/// The positions of the shares to drop, which add up to a sixteenth of all, and to `at_least` bytes.
pub fn victims(shares: impl Iterator<Item = Share>, at_least: usize) -> Vec<usize> {
    let mut owners = HashMap::<u32, (usize, Vec<_>)>::default();
    for (position, Share { owner, bytes, worth }) in shares.enumerate() {
        let (held, own) = owners.entry(owner).or_default();
        *held += bytes;
        own.push(Reverse((worth, position, bytes)));
    }
    let (held, mut queues): (Vec<_>, Vec<_>) =
        owners.into_values().map(|(held, own)| (held, BinaryHeap::from(own))).unzip();
    let mut owed = (held.iter().sum::<usize>() / 16).max(at_least).max(1);
    // Among owners who hold the same, the one with the least worthy share is first.
    let mut ranks: BinaryHeap<_> = held
        .into_iter()
        .zip(&queues)
        .zip(0..)
        .map(|((held, own), at)| (held, own.peek().copied(), at))
        .collect();
    let mut victims = Vec::new();
    while owed > 0
        && let Some((held, Some(Reverse((_, position, bytes))), at)) = ranks.pop()
    {
        victims.push(position);
        owed = owed.saturating_sub(bytes);
        let own: &mut BinaryHeap<_> = &mut queues[at];
        own.pop();
        ranks.push((held - bytes, own.peek().copied(), at));
    }
    victims
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dropped(shares: &[(u32, usize, u64)], at_least: usize) -> Vec<usize> {
        victims(shares.iter().map(|&(owner, bytes, worth)| Share { owner, bytes, worth }), at_least)
    }

    #[test]
    fn the_largest_holder_loses_its_least_worthy_until_another_holds_more() {
        let shares = [(1, 25, 0), (2, 10, 7), (2, 10, 5), (2, 10, 6), (2, 10, 8), (3, 5, 1)];
        assert_eq!(dropped(&shares, 0), [2]);
        assert_eq!(dropped(&shares, 21), [2, 3, 0]);
        assert_eq!(dropped(&shares, 1000).len(), shares.len());
    }

    #[test]
    fn equal_holders_lose_by_worth() {
        assert_eq!(dropped(&[(1, 10, 9), (2, 10, 3), (3, 10, 4)], 20), [1, 2]);
    }
}
