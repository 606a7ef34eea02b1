//! Running timers, by name.

use std::{collections::BTreeSet, hash::Hash, time::Instant};

use foldhash::HashMap;

/// A set of timers, each named by a `K`.
///
/// A stopped timer leaves nothing behind. That matters, because every wake-up stops one that had
/// most of an hour to run. Timers that fall due together expire in the order of their names.
#[derive(Debug)]
pub(crate) struct Timers<K> {
    queue: BTreeSet<(Instant, K)>,
    deadlines: HashMap<K, Instant>,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self { queue: BTreeSet::new(), deadlines: HashMap::default() }
    }
}

impl<K: Copy + Ord + Hash> Timers<K> {
    /// Starts `timer`, or starts it again if it is running.
    pub(crate) fn start(&mut self, timer: K, deadline: Instant) {
        if let Some(earlier) = self.deadlines.insert(timer, deadline) {
            self.queue.remove(&(earlier, timer));
        }
        self.queue.insert((deadline, timer));
    }

    /// Stops `timer`, and says whether it was running.
    pub(crate) fn stop(&mut self, timer: K) -> bool {
        self.deadlines.remove(&timer).is_some_and(|deadline| self.queue.remove(&(deadline, timer)))
    }

    pub(crate) fn is_running(&self, timer: K) -> bool {
        self.deadlines.contains_key(&timer)
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.queue.first().map(|&(deadline, _)| deadline)
    }

    /// The timers that have expired by `now`. They stay until they are taken.
    pub(crate) fn expired(&self, now: Instant) -> impl Iterator<Item = K> {
        self.queue
            .iter()
            .take_while(move |&&(deadline, _)| deadline <= now)
            .map(|&(_, timer)| timer)
    }

    /// Takes the earliest timer that has expired by `now`.
    pub(crate) fn pop_expired(&mut self, now: Instant) -> Option<K> {
        let &(_, timer) = self.queue.first().filter(|&&(deadline, _)| deadline <= now)?;
        self.stop(timer);
        Some(timer)
    }

    pub(crate) fn len(&self) -> usize {
        self.queue.len()
    }
}
