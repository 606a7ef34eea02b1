//! The table of subscribers.

use foldhash::HashMap;
use s4gw_wire::Imsi;

use super::{
    Census, Node,
    gmm::Keys,
    hlr,
    subscriber::{Location, Subscriber, SubscriberKey},
};
use crate::{
    Action, Counter, Event, Page, PmmState,
    record::{RestoreError, Watched},
};

/// Leaves eight bits of a TEID to chance, and most P-TMSIs free.
const MAX_CAPACITY: u32 = 1 << 24;
const FULL: Counter =
    Counter::new("subscribers_refused", "Attaches that the table had no room for");

#[derive(Debug)]
pub(super) struct Subscribers {
    pub(super) table: Watched<Subscriber>,
    keys: HashMap<Imsi, SubscriberKey>,
    pub(super) census: Census,
}

impl Subscribers {
    pub(super) fn new(capacity: u32) -> Self {
        Self {
            table: Watched::new(capacity.min(MAX_CAPACITY)),
            keys: HashMap::default(),
            census: Census::default(),
        }
    }

    pub(super) fn get(&self, key: SubscriberKey) -> Option<&Subscriber> {
        self.table.get(key.0)
    }

    pub(super) fn by_imsi(&self, imsi: Imsi) -> Option<&Subscriber> {
        self.get(*self.keys.get(&imsi)?)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Subscriber> {
        self.table.iter().map(|(_, subscriber)| subscriber)
    }

    pub(super) fn page<V>(
        &self,
        from: u32,
        limit: usize,
        select: impl Fn(&Subscriber) -> Option<V>,
    ) -> Page<V> {
        self.table.page(from, limit, |_, subscriber| select(subscriber))
    }

    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    /// Adds one that is not yet registered, unless the table is full.
    pub(super) fn insert(
        &mut self,
        node: &mut Node,
        imsi: Imsi,
        keys: Keys,
        location: Location,
    ) -> Option<SubscriberKey> {
        let subscriber = |key| Subscriber::new(SubscriberKey(key), imsi, keys, location);
        let Some(key) = self.table.insert_with(&mut node.env.rng, subscriber).map(SubscriberKey)
        else {
            node.env.count(FULL);
            return None;
        };
        self.keys.insert(imsi, key);
        Some(key)
    }

    /// Puts one of `count` back under the key that it had.
    pub(super) fn restore(
        &mut self,
        subscriber: Subscriber,
        count: usize,
    ) -> Result<(), RestoreError> {
        self.keys.insert(subscriber.imsi, subscriber.key);
        self.census.count_move(PmmState::Detached, subscriber.pmm_state());
        self.table.restore(subscriber.key.0, subscriber, count)
    }

    /// The one way to change a subscriber: it advances afterwards, and is removed once finished.
    pub(super) fn update<T>(
        &mut self,
        node: &mut Node,
        key: SubscriberKey,
        change: impl FnOnce(&mut Subscriber, &mut Node) -> T,
    ) -> Option<T> {
        let subscriber = self.table.get_mut(key.0)?;
        let before = subscriber.pmm_state();
        let result = change(subscriber, node);
        subscriber.advance(node);
        let state = subscriber.pmm_state();
        if state != before {
            self.census.count_move(before, state);
            node.env.report(Event::State { imsi: subscriber.imsi, state });
        }
        if subscriber.is_finished() {
            subscriber.unqueue_absence(node);
            if !subscriber.is_cancelled {
                let purge = hlr::Request::Purge { imsi: subscriber.imsi };
                node.env.emit(Action::Hlr(purge));
            }
            self.keys.remove(&subscriber.imsi);
            self.table.remove(key.0);
        }
        Some(result)
    }
}
