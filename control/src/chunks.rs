//! An array that grows without moving.
//!
//! A `Vec` of half a million subscribers would stop signalling while it is copied to one twice the
//! size, and need the memory for both.

/// The size of a chunk: a huge page.
const OCTETS: usize = 2 << 20;

#[derive(Debug)]
pub(crate) struct Chunks<T> {
    /// All are full but the last.
    chunks: Vec<Vec<T>>,
}

impl<T> Chunks<T> {
    /// The values in a chunk.
    const LENGTH: usize = OCTETS / size_of::<T>();

    pub(crate) fn new() -> Self {
        Self { chunks: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.chunks.split_last().map_or(0, |(last, full)| full.len() * Self::LENGTH + last.len())
    }

    pub(crate) fn push(&mut self, value: T) {
        if self.chunks.last().is_none_or(|last| last.len() == Self::LENGTH) {
            self.chunks.push(Vec::new());
        }
        let length = self.len();
        let Some(last) = self.chunks.last_mut() else { return };
        if last.len() == last.capacity() {
            // The first chunk doubles, so that a small table stays small.
            last.reserve_exact(length.clamp(1, Self::LENGTH - last.len()));
        }
        last.push(value);
    }

    pub(crate) fn get(&self, index: usize) -> Option<&T> {
        self.chunks.get(index / Self::LENGTH)?.get(index % Self::LENGTH)
    }

    pub(crate) fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.chunks.get_mut(index / Self::LENGTH)?.get_mut(index % Self::LENGTH)
    }

    /// The values from `index` on.
    pub(crate) fn iter_from(&self, index: usize) -> impl Iterator<Item = &T> {
        let mut chunks = self.chunks.iter().skip(index / Self::LENGTH);
        let first = chunks.next().and_then(|first| first.get(index % Self::LENGTH..));
        first.into_iter().flatten().chain(chunks.flatten())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_one_array_across_its_chunks() {
        const CHUNK: usize = Chunks::<usize>::LENGTH;
        let mut array = Chunks::new();
        for length in 0..=2 * CHUNK {
            assert_eq!((array.len(), array.get(length)), (length, None));
            array.push(length);
            assert_eq!(array.get_mut(length).copied(), Some(length));
        }
        for from in [0, CHUNK - 1, CHUNK, 2 * CHUNK, 2 * CHUNK + 1, 9 * CHUNK] {
            assert!(array.iter_from(from).copied().eq(from..=2 * CHUNK));
        }
    }
}
