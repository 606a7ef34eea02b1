//! Counts of what happened, and above all of what a bound refused.

use foldhash::HashMap;

/// A kind of event. Each is a constant beside the code that counts it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Counter {
    pub name: &'static str,
    pub help: &'static str,
}

impl Counter {
    pub(crate) const fn new(name: &'static str, help: &'static str) -> Self {
        Self { name, help }
    }
}

/// How often each kind of event has happened in a role.
#[derive(Debug, Clone, Default)]
pub struct Counters(HashMap<&'static str, (Counter, u64)>);

impl Counters {
    pub(crate) fn add(&mut self, counter: Counter, count: u64) {
        self.0.entry(counter.name).or_insert((counter, 0)).1 += count;
    }

    /// The count of the counter called `name`.
    pub fn get(&self, name: &str) -> u64 {
        self.0.get(name).map_or(0, |&(_, count)| count)
    }

    /// The counters that are not zero, by name.
    pub fn iter(&self) -> impl Iterator<Item = (Counter, u64)> {
        let mut counts: Vec<_> = self.0.values().copied().collect();
        counts.sort_unstable();
        counts.into_iter()
    }
}
