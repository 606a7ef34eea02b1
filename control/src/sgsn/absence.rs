//! The mobile reachable timer, and after it the implicit detach timer (TS 24.008 4.7.2.2).
//!
//! Every idle phone has one of them running. So they are kept apart from the other timers, which
//! are few and stay in the processor's cache. Each wake-up puts a phone's deadline off, and a search
//! among a million is slow. So the phone keeps its place in the queue, and takes a later one only
//! when that comes up.

use std::{
    collections::BTreeSet,
    num::NonZeroU64,
    time::{Duration, Instant},
};

use super::{
    Node,
    pace::Teardown,
    subscriber::{Mode, Subscriber, SubscriberKey},
};

/// Nanoseconds since [`Absences::epoch`], in half the room of an [`Instant`].
type Moment = NonZeroU64;

/// A subscriber's timer.
#[derive(Debug, Default)]
pub(super) struct Absence {
    deadline: Option<Moment>,
    /// Its place in the queue, which is never after the deadline.
    queued: Option<Moment>,
}

/// When to look at each [`Absence`].
#[derive(Debug)]
pub(super) struct Absences {
    epoch: Instant,
    queue: BTreeSet<(Moment, SubscriberKey)>,
}

impl Absences {
    pub(super) fn new(epoch: Instant) -> Self {
        Self { epoch, queue: BTreeSet::new() }
    }

    fn moment(&self, time: Instant) -> Moment {
        let nanoseconds = time.saturating_duration_since(self.epoch).as_nanos();
        Moment::new(nanoseconds.try_into().unwrap_or(u64::MAX)).unwrap_or(Moment::MIN)
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.queue.first().map(|(moment, _)| self.epoch + Duration::from_nanos(moment.get()))
    }

    pub(super) fn pop_expired(&mut self, now: Instant) -> Option<SubscriberKey> {
        self.next_deadline().filter(|&deadline| deadline <= now)?;
        self.queue.pop_first().map(|(_, key)| key)
    }

    pub(super) fn len(&self) -> usize {
        self.queue.len()
    }
}

impl Subscriber {
    /// Starts the timer of its mode, which is idle or absent.
    pub(super) fn start_absence(&mut self, node: &mut Node) {
        let timers = &node.config.timers;
        let length =
            if self.is_reachable() { timers.mobile_reachable() } else { timers.implicit_detach };
        self.absence.deadline = Some(node.absences.moment(node.env.now + length));
        self.queue_absence(node);
    }

    pub(super) fn stop_absence(&mut self) {
        self.absence.deadline = None;
    }

    fn queue_absence(&mut self, node: &mut Node) {
        let Some(deadline) = self.absence.deadline else { return };
        if self.absence.queued.is_none_or(|queued| queued > deadline) {
            self.unqueue_absence(node);
            node.absences.queue.insert((*self.absence.queued.insert(deadline), self.key));
        }
    }

    pub(super) fn unqueue_absence(&mut self, node: &mut Node) {
        if let Some(queued) = self.absence.queued.take() {
            node.absences.queue.remove(&(queued, self.key));
        }
    }

    /// Its place in the queue has come up, so either timer may have expired.
    pub(super) fn on_absence(&mut self, node: &mut Node) {
        self.absence.queued = None;
        let now = node.absences.moment(node.env.now);
        if self.absence.deadline.take_if(|deadline| *deadline <= now).is_none() {
            return self.queue_absence(node);
        }
        if self.is_reachable() {
            self.stop_paging(node);
            self.mode = Mode::Absent;
            self.start_absence(node);
        } else if node.may_tear_down(Teardown::Absentee(self.key)) {
            self.detach_if_absent(node);
        }
    }

    /// Implicit detach, unless the phone has been heard while that waited for its turn.
    pub(super) fn detach_if_absent(&mut self, node: &mut Node) {
        if !self.is_reachable() && self.absence.deadline.is_none() {
            tracing::info!(imsi = %self.imsi, "implicitly detached");
            // It may be at another node of the pool, and not every HLR checks who purges.
            self.is_cancelled |= node.config.pool.is_some();
            self.deregister(node);
        }
    }
}
