//! A bounded table that chooses its own keys: TEIDs, SCCP references and the like.

use std::{collections::VecDeque, ops::Range};

use foldhash::HashMap;
use rand::Rng;
use s4gw_forwarding::TeidSpace;

use crate::{Page, chunks::Chunks};

/// Values in an array, under keys that are hard to guess.
///
/// The low bits of a key are the index. The high bits are a random tag, which is never zero and
/// differs from the last one at that index, so a key that has outlived its value finds nothing.
#[derive(Debug)]
pub(crate) struct IdTable<T> {
    slots: Chunks<Slot<T>>,
    /// Oldest first, to leave an index unused for as long as possible.
    vacant: VecDeque<u32>,
    /// The positions of restored values whose keys do not index them.
    displaced: HashMap<u32, u32>,
    lowest_displaced: usize,
    indexes: Range<u32>,
    index_bits: u32,
    key_bits: u32,
}

#[derive(Debug)]
struct Slot<T> {
    key: u32,
    value: Option<T>,
}

impl<T> IdTable<T> {
    /// The fewest bits of a tag. They limit the capacity.
    const MIN_TAG_BITS: u32 = 2;
    /// Keeps one page of a listing from holding up signalling.
    const SLOTS_PER_PAGE: usize = 4096;

    /// A table of up to `capacity` values, with keys of `key_bits` bits.
    pub(crate) fn new(capacity: u32, key_bits: u32) -> Self {
        let capacity = capacity.min(1 << (key_bits - Self::MIN_TAG_BITS));
        Self { key_bits, ..Self::for_teids(TeidSpace::whole(capacity)) }
    }

    /// A table whose keys are the user-plane TEIDs of `space`.
    pub(crate) fn for_teids(space: TeidSpace) -> Self {
        let TeidSpace { index_bits, indexes } = space;
        Self {
            slots: Chunks::new(),
            vacant: VecDeque::new(),
            displaced: HashMap::default(),
            lowest_displaced: usize::MAX,
            indexes,
            index_bits,
            key_bits: u32::BITS,
        }
    }

    /// Stores what `value` makes of its key, and returns the key, unless the table is full.
    pub(crate) fn insert_with(
        &mut self,
        rng: &mut impl Rng,
        value: impl FnOnce(u32) -> T,
    ) -> Option<u32> {
        if self.vacant.is_empty() && self.slots.len() < self.indexes.len() {
            self.vacant.push_back(self.slots.len() as u32);
            self.slots.push(Slot { key: 0, value: None });
        }
        let position = self.vacant.pop_front()?;
        let slot = self.slots.get_mut(position as usize)?;

        let largest_tag = u32::MAX >> (u32::BITS - self.key_bits + self.index_bits);
        let last_tag = slot.key >> self.index_bits;
        slot.key = loop {
            let tag = rng.random_range(1..largest_tag);
            let tag = if tag == last_tag { largest_tag } else { tag };
            let key = tag << self.index_bits | (self.indexes.start + position);
            if !self.displaced.contains_key(&key) {
                break key;
            }
        };
        slot.value = Some(value(slot.key));
        Some(slot.key)
    }

    pub(crate) fn insert(&mut self, rng: &mut impl Rng, value: T) -> Option<u32> {
        self.insert_with(rng, |_| value)
    }

    /// Puts a value back under the key that it had, if that is of this table and free.
    /// [`Self::end_restore`] must follow the last.
    pub(crate) fn restore(&mut self, key: u32, value: T) -> Option<()> {
        let position = self.index(key).filter(|&position| position < self.indexes.len())?;
        self.place(position, key, value)
    }

    /// Like [`Self::restore`] for one of `count` values, whose keys may be from a table of another
    /// size. One that would leave the table sparse, or finds its place taken, gets another.
    pub(crate) fn restore_anywhere(&mut self, key: u32, value: T, count: usize) -> Option<()> {
        let dense = self.indexes.len().min(count + count / 4 + Self::SLOTS_PER_PAGE);
        let is_free = |at: &usize| self.slots.get(*at).is_none_or(|slot| slot.value.is_none());
        if let Some(position) = self.index(key).filter(|&at| at < dense).filter(is_free) {
            return self.place(position, key, value);
        }
        // From the top, where fewest belong. Each that was displaced has taken the highest then free.
        let position = (0..dense.min(self.lowest_displaced)).rev().find(is_free)?;
        self.lowest_displaced = position;
        self.displaced.insert(key, position as u32);
        self.place(position, key, value)
    }

    fn place(&mut self, position: usize, key: u32, value: T) -> Option<()> {
        while self.slots.len() <= position {
            self.slots.push(Slot { key: 0, value: None });
        }
        let slot = self.slots.get_mut(position).filter(|slot| slot.value.is_none())?;
        *slot = Slot { key, value: Some(value) };
        Some(())
    }

    pub(crate) fn end_restore(&mut self) {
        let vacant = (0..).zip(self.slots.iter_from(0)).filter(|(_, slot)| slot.value.is_none());
        self.vacant = vacant.map(|(position, _)| position).collect();
    }

    pub(crate) fn get(&self, key: u32) -> Option<&T> {
        self.slots.get(self.position(key)?)?.value.as_ref()
    }

    pub(crate) fn get_mut(&mut self, key: u32) -> Option<&mut T> {
        let position = self.position(key)?;
        self.slots.get_mut(position)?.value.as_mut()
    }

    pub(crate) fn remove(&mut self, key: u32) -> Option<T> {
        let position = self.position(key)?;
        let value = self.slots.get_mut(position)?.value.take()?;
        self.vacant.push_back(position as u32);
        self.displaced.remove(&key);
        Some(value)
    }

    pub(crate) fn len(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }

    /// Keys and values, in the order of their indexes.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (u32, &T)> {
        self.slots.iter_from(0).filter_map(|slot| Some((slot.key, slot.value.as_ref()?)))
    }

    /// What `select` makes of up to `limit` values, from the slot `from` on.
    pub(crate) fn page<V>(
        &self,
        from: u32,
        limit: usize,
        mut select: impl FnMut(u32, &T) -> Option<V>,
    ) -> Page<V> {
        let (mut items, mut next) = (Vec::new(), from);
        for slot in self.slots.iter_from(from as usize).take(Self::SLOTS_PER_PAGE) {
            if items.len() >= limit.max(1) {
                break;
            }
            items.extend(slot.value.as_ref().and_then(|value| select(slot.key, value)));
            next += 1;
        }
        Page { items, next: Some(next).filter(|&next| (next as usize) < self.slots.len()) }
    }

    fn position(&self, key: u32) -> Option<usize> {
        let displaced = self.displaced.get(&key).map(|&position| position as usize);
        let position = displaced.or(self.index(key))?;
        (self.slots.get(position)?.key == key).then_some(position)
    }

    /// Where in `slots` a key belongs.
    fn index(&self, key: u32) -> Option<usize> {
        let index = key & ((1 << self.index_bits) - 1);
        index.checked_sub(self.indexes.start).map(|position| position as usize)
    }
}

#[cfg(test)]
mod tests {
    use rand::{SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn a_key_does_not_find_the_next_value_at_its_index() {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut table = IdTable::new(1, 2);
        let mut stale = 0;
        for round in 0..100 {
            let key = table.insert(rng, round).unwrap();
            assert!((1..4).contains(&key));
            assert_eq!(table.get(stale), None);
            assert_eq!(table.insert(rng, round), None, "the table is full");
            assert_eq!(table.remove(key), Some(round));
            assert_eq!(table.remove(key), None);
            stale = key;
        }
    }

    #[test]
    fn values_keep_their_keys_in_a_table_of_any_size_that_has_room() {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut former = IdTable::new(1000, 32);
        let keys: Vec<u32> = (0..600).filter_map(|value| former.insert(rng, value)).collect();
        for capacity in [599, 600, 1000, 1500, 1 << 24] {
            let mut table = IdTable::new(capacity, 32);
            let restored =
                former.iter().filter_map(|(key, &it)| table.restore_anywhere(key, it, 600));
            assert_eq!(restored.count(), 600.min(capacity as usize));
            table.end_restore();
            assert!(table.slots.len() < 5000);
            if capacity >= 600 {
                let added = (0..400).filter_map(|_| table.insert(rng, -1)).count();
                assert_eq!(added, 400.min(capacity as usize - 600));
                assert!(keys.iter().map(|&key| table.remove(key).unwrap()).eq(0..600));
                assert_eq!((table.len(), table.displaced.len()), (added, 0));
            }
        }
    }

    #[test]
    fn pages_are_bounded_and_miss_nothing() {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut table = IdTable::new(10_000, 32);
        (0..10_000).for_each(|value| _ = table.insert(rng, value));
        let page = |from, limit| {
            let page = table.page(from, limit, |_, &value| (value % 5000 < 2).then_some(value));
            (page.items, page.next)
        };
        assert_eq!(page(0, 1), (vec![0], Some(1)));
        assert_eq!(page(1, 9), (vec![1], Some(4097)));
        assert_eq!(page(4097, 9), (vec![5000, 5001], Some(8193)));
        assert_eq!(page(8193, 9), (vec![], None));
    }

    #[test]
    fn teids_index_their_own_half_of_a_shared_table() {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut table = IdTable::for_teids(TeidSpace::whole(6).halves().1);
        let keys: Vec<u32> = std::iter::from_fn(|| table.insert(rng, ())).collect();
        assert_eq!(keys.iter().map(|key| key & 7).collect::<Vec<_>>(), [3, 4, 5]);
        assert_eq!(table.get(keys[0] - 3), None);
    }
}
