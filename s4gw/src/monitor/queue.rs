//! The bounded queue from the roles to the recording thread.
//!
//! The reader swaps the whole of it for an empty one. So a role writes to memory that is in its own
//! processor's cache, and pays for one wake-up in a batch.

use std::{
    mem,
    sync::{Condvar, Mutex, PoisonError},
    thread,
    time::Duration,
};

use super::lock;

const LENGTH: usize = 1 << 16;
/// How long items gather after the first.
const NAP: Duration = Duration::from_millis(2);

/// What has been offered since the last was taken.
pub(super) struct Batch<T> {
    pub(super) items: Vec<T>,
    /// How many found no room.
    pub(super) missed: u64,
    /// Whether the queue has been closed.
    pub(super) is_last: bool,
}

impl<T> Batch<T> {
    pub(super) fn new() -> Self {
        Self { items: Vec::new(), missed: 0, is_last: false }
    }

    fn is_blank(&self) -> bool {
        self.items.is_empty() && !self.is_last
    }
}

pub(super) struct Queue<T> {
    batch: Mutex<Batch<T>>,
    stirred: Condvar,
}

impl<T> Queue<T> {
    pub(super) fn new() -> Self {
        Self { batch: Mutex::new(Batch::new()), stirred: Condvar::new() }
    }

    /// It never waits for room.
    pub(super) fn offer(&self, item: T) {
        let mut batch = lock(&self.batch);
        let length = batch.items.len();
        if length < LENGTH {
            batch.items.push(item);
        } else {
            batch.missed += 1;
        }
        drop(batch);
        if length == 0 {
            self.stirred.notify_one();
        }
    }

    pub(super) fn close(&self) {
        lock(&self.batch).is_last = true;
        self.stirred.notify_one();
    }

    /// Replaces `spent` with the next batch, which is empty if nothing came within `patience`.
    pub(super) fn take(&self, spent: &mut Batch<T>, patience: Duration) {
        spent.items.clear();
        spent.missed = 0;
        let waited =
            self.stirred.wait_timeout_while(lock(&self.batch), patience, |it| it.is_blank());
        if !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out() {
            thread::sleep(NAP);
        }
        mem::swap(spent, &mut lock(&self.batch));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_finds_no_room_is_counted_and_closing_loses_nothing() {
        let (queue, mut batch) = (Queue::new(), Batch::new());
        (0..LENGTH + 3).for_each(|item| queue.offer(item));
        queue.take(&mut batch, Duration::ZERO);
        assert!(batch.items.iter().copied().eq(0..LENGTH));
        assert_eq!((batch.missed, batch.is_last), (3, false));

        queue.offer(7);
        queue.close();
        queue.take(&mut batch, Duration::MAX);
        assert_eq!((batch.items, batch.missed, batch.is_last), (vec![7], 0, true));
    }
}
