//! One GTP-C socket's transactions.

mod peers;
mod record;

use std::{
    collections::VecDeque,
    net::{IpAddr, SocketAddr},
    time::Instant,
};

use foldhash::HashMap;
use rand::Rng;
use s4gw_wire::Teid;
use tracing::{debug, warn};

pub(crate) use self::record::Tables;
use super::{
    Config, Event, Incoming, Profiles, TransactionId, V2,
    cache::{Cache, Lookup},
    path::Path,
    version::{Class, Received, Unusable, Version},
};
use crate::{Action, Counter, env::Env, record::Digest, timers::Timers};

const DISCARDED: Counter = Counter::new(
    "gtpc_discarded",
    "Datagrams too short, too long, or of an unknown version or type",
);
const MALFORMED: Counter = Counter::new("gtpc_malformed", "Messages with a protocol error");
const UNMATCHED: Counter = Counter::new("gtpc_unmatched", "Replies that no request awaited");
const REPEATED: Counter = Counter::new("gtpc_repeated", "Requests that had been received before");
const RETRANSMITTED: Counter = Counter::new("gtpc_retransmitted", "Requests sent again after T3");
const TIMED_OUT: Counter = Counter::new("gtpc_timed_out", "Requests that got no reply");
const NO_ROOM: Counter =
    Counter::new("gtpc_transactions_refused", "Requests not sent because too many were open");
const PATH_FAILURES: Counter = Counter::new("gtpc_path_failures", "Echo Requests that failed");

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Timer {
    /// T3-RESPONSE.
    T3(TransactionId),
    /// Sends an Echo Request to a peer in use, or forgets one that is not.
    Path(IpAddr),
}

#[derive(Debug)]
struct Transaction<T, V: Version> {
    /// `None` for our own Echo Request.
    token: Option<T>,
    message_type: V::MessageType,
    to: SocketAddr,
    datagram: Vec<u8>,
    retransmissions_left: u8,
    first_sent: Instant,
    /// How often the peer had restarted, if one more restart ends the request.
    restarts: Option<u32>,
}

/// The transactions of one role. `T` tells the role what a reply belongs to.
///
/// After any call, the role takes [`Event`]s from [`Self::poll_event`] until there are none. The
/// Recovery IE of what the role sends is filled in here.
#[derive(Debug)]
pub(crate) struct Endpoint<T, V: Version = V2> {
    config: Config,
    restart_counter: u8,
    last_sequence: u32,
    /// A number that is not behind the last, as stored.
    stored_sequence: Digest,
    transactions: HashMap<TransactionId, Transaction<T, V>>,
    cache: Cache,
    paths: HashMap<IpAddr, Path>,
    /// That of the peers' restart counters.
    stored: Digest,
    is_stored: bool,
    timers: Timers<Timer>,
    events: VecDeque<Event<T, V>>,
}

impl<T, V: Version> Endpoint<T, V> {
    pub(crate) fn new(env: &mut Env, config: Config, restart_counter: u8) -> Self {
        Self {
            restart_counter,
            // So that a peer's cache is unlikely to answer for a run whose records are lost.
            last_sequence: env.rng.random(),
            stored_sequence: Digest::default(),
            transactions: HashMap::default(),
            // Twice our own patience, because a peer's timers may be longer.
            cache: Cache::new(config.max_cached_responses, config.patience().saturating_mul(2)),
            paths: HashMap::default(),
            stored: Digest::default(),
            is_stored: true,
            timers: Timers::default(),
            events: VecDeque::new(),
            config,
        }
    }

    /// Sends a request, Command or notification until its reply comes. Exactly one event returns
    /// `token`, unless it is cancelled. `None` means that this event is a [`Event::Timeout`], now.
    pub(crate) fn request(
        &mut self,
        env: &mut Env,
        peer: IpAddr,
        teid: Teid,
        message: impl Into<V::Message>,
        token: T,
    ) -> Option<TransactionId> {
        self.initiate(env, peer, teid, message.into(), Some(token))
    }

    /// Like [`Self::request`], for the request that answers a peer's `command`.
    pub(crate) fn trigger(
        &mut self,
        env: &mut Env,
        command: Incoming<V>,
        teid: Teid,
        message: impl Into<V::Message>,
        token: T,
    ) -> Option<TransactionId> {
        self.open(env, command.from, teid, command.sequence, message.into(), Some(token))
    }

    /// Sends, once, an initial message that has no reply.
    pub(crate) fn indicate(
        &mut self,
        env: &mut Env,
        peer: IpAddr,
        teid: Teid,
        message: impl Into<V::Message>,
    ) {
        let sequence = self.next_sequence();
        let datagram = self.encode(env, peer, teid, sequence, message.into());
        send(env, SocketAddr::new(peer, self.config.peer_port), datagram);
    }

    /// Stops retransmitting a request, and returns its token if it was still open.
    pub(crate) fn cancel(&mut self, id: TransactionId) -> Option<T> {
        self.close(id)?.token
    }

    /// Replies to `request`, and again to each repeat of it. `teid` is the peer's.
    pub(crate) fn respond(
        &mut self,
        env: &mut Env,
        request: Incoming<V>,
        teid: Teid,
        message: impl Into<V::Message>,
    ) {
        let datagram = self.encode(env, request.from.ip(), teid, request.sequence, message.into());
        self.cache.store(request.slot, &datagram);
        send(env, request.from, datagram);
    }

    /// Replies to `request` with nothing but `cause`, if it is of a type that has a reply.
    pub(crate) fn reject(
        &mut self,
        env: &mut Env,
        request: Incoming<V>,
        teid: Teid,
        cause: impl Into<V::Cause>,
    ) {
        if let Some(rejection) = V::rejection(request.message_type, cause.into()) {
            self.respond(env, request, teid, rejection);
        }
    }

    pub(crate) fn set_profiles(&mut self, profiles: Profiles) {
        self.config.profiles = profiles;
    }

    pub(crate) fn handle_datagram(&mut self, env: &mut Env, from: SocketAddr, datagram: &[u8]) {
        if datagram.len() > self.config.max_datagram_len {
            return env.count(DISCARDED);
        }
        match V::read(datagram) {
            Ok(messages) => {
                messages.into_iter().flatten().for_each(|it| self.handle_message(env, from, it));
            }
            Err(unreadable) => {
                env.count(DISCARDED);
                unreadable.answer.into_iter().for_each(|answer| send(env, from, answer));
            }
        }
    }

    /// The requests that [`Self::handle_timeout`] would repeat or give up.
    pub(crate) fn due(&self, now: Instant) -> impl Iterator<Item = (TransactionId, &T)> {
        self.timers.expired(now).filter_map(|timer| match timer {
            Timer::T3(id) => Some((id, self.transactions.get(&id)?.token.as_ref()?)),
            Timer::Path(_) => None,
        })
    }

    pub(crate) fn handle_timeout(&mut self, env: &mut Env) {
        self.cache.expire(env.now);
        while let Some(timer) = self.timers.pop_expired(env.now) {
            match timer {
                Timer::T3(id) => self.retransmit(env, id),
                Timer::Path(peer) => self.check_path(env, peer),
            }
        }
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event<T, V>> {
        self.events.pop_front()
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next_deadline().into_iter().chain(self.cache.next_sweep()).min()
    }

    /// How many requests await a reply.
    pub(crate) fn open_transactions(&self) -> usize {
        self.transactions.len()
    }

    /// One per open transaction, and one per peer that is in use or was lately.
    pub(crate) fn running_timers(&self) -> usize {
        self.timers.len()
    }

    pub(crate) fn cached_responses(&self) -> usize {
        self.cache.len()
    }

    fn handle_message(&mut self, env: &mut Env, from: SocketAddr, received: Received<'_, V>) {
        match received.class {
            Class::EchoRequest => {
                self.hear(env, from.ip(), received.recovery, false);
                let response = V::echo_response(self.restart_counter);
                let response = self.encode(env, from.ip(), Teid(0), received.sequence, response);
                send(env, from, response);
            }
            Class::Reply | Class::VersionNotSupported => {
                self.handle_reply(env, from.ip(), received)
            }
            Class::Request => self.handle_request(env, from, received),
            Class::Unknown => env.count(DISCARDED),
        }
    }

    fn handle_request(&mut self, env: &mut Env, from: SocketAddr, received: Received<'_, V>) {
        let Received { octets, message_type, teid, sequence, mut decoded, .. } = received;
        let recovery = decoded.as_mut().ok().and_then(|message| *V::recovery_mut(message)?);
        let restarts = self.hear(env, from.ip(), recovery, false);
        let slot = match self.cache.admit(env, (from, restarts, octets)) {
            Lookup::New(slot) => slot,
            Lookup::Repeated(response) => {
                env.count(REPEATED);
                return response.into_iter().for_each(|response| send(env, from, response.into()));
            }
        };
        let request = Incoming { from, teid, message_type, sequence, slot };

        let id = TransactionId { peer: from.ip(), sequence, is_command: true };
        let is_triggered = sequence & V::SEQUENCES != 0
            && self
                .transactions
                .get(&id)
                .is_some_and(|open| V::triggers(open.message_type, message_type));
        let command = if is_triggered { self.close(id) } else { None };
        match decoded {
            Ok(message) => {
                let command = command.and_then(|command| command.token);
                let message = V::adapt_incoming(&self.config.profiles, from.ip(), message);
                self.events.push_back(Event::Request { request, message, command });
            }
            Err(fault) => {
                debug!(%from, fault = fault.words, "malformed GTP-C request");
                env.count(MALFORMED);
                if let Some((cause, sender)) = fault.rejection {
                    self.events.push_back(Event::Malformed { request, cause, sender });
                }
                if let Some(command) = command {
                    self.fail(command, Unusable::Malformed);
                }
            }
        }
    }

    fn handle_reply(&mut self, env: &mut Env, peer: IpAddr, received: Received<'_, V>) {
        let Received { message_type, sequence, recovery, .. } = received;
        let is_refusal = received.class == Class::VersionNotSupported;
        let ids = [false, true].map(|is_command| TransactionId { peer, sequence, is_command });
        let id = ids.into_iter().find(|id| {
            let open = self.transactions.get(id);
            open.is_some_and(|open| is_refusal || V::reply(open.message_type) == Some(message_type))
        });
        let Some(transaction) = id.and_then(|id| self.close(id)) else {
            return env.count(UNMATCHED);
        };
        let is_echo = transaction.token.is_none();
        match received.decoded {
            Ok(_) if is_refusal => self.fail(transaction, Unusable::VersionNotSupported),
            Ok(message) => {
                let message = V::adapt_incoming(&self.config.profiles, peer, message);
                self.hear(env, peer, recovery, is_echo);
                if let Some(path) = self.paths.get_mut(&peer)
                    && transaction.retransmissions_left == self.config.n3
                    && (is_echo || path.round_trip.is_none())
                {
                    path.round_trip = Some(env.now - transaction.first_sent);
                }
                self.events
                    .extend(transaction.token.map(|token| Event::Response { token, message }));
            }
            // 7.7.1: even a reply that is discarded ends its transaction.
            Err(fault) => {
                debug!(%peer, fault = fault.words, "malformed GTP-C reply");
                env.count(MALFORMED);
                self.fail(transaction, Unusable::Malformed);
            }
        }
    }

    /// Ends a closed transaction as if the peer had rejected it.
    fn fail(&mut self, transaction: Transaction<T, V>, reply: Unusable) {
        let outcome = transaction.token.zip(V::substitute(transaction.message_type, reply));
        self.events.extend(outcome.map(|(token, message)| Event::Response { token, message }));
    }

    fn next_sequence(&mut self) -> u32 {
        self.last_sequence = self.last_sequence.wrapping_add(1) % V::SEQUENCES;
        self.last_sequence
    }

    fn initiate(
        &mut self,
        env: &mut Env,
        peer: IpAddr,
        teid: Teid,
        message: V::Message,
        token: Option<T>,
    ) -> Option<TransactionId> {
        let message_type = V::message_type(&message);
        if V::is_ignored(&self.config.profiles, peer, message_type) {
            self.events.extend(token.map(|token| Event::Timeout { token }));
            return None;
        }
        let mark = if V::is_command(message_type) { V::SEQUENCES } else { 0 };
        let sequence = self.next_sequence() | mark;
        self.open(env, SocketAddr::new(peer, self.config.peer_port), teid, sequence, message, token)
    }

    fn open(
        &mut self,
        env: &mut Env,
        to: SocketAddr,
        teid: Teid,
        sequence: u32,
        message: V::Message,
        token: Option<T>,
    ) -> Option<TransactionId> {
        let message_type = V::message_type(&message);
        let id = TransactionId { peer: to.ip(), sequence, is_command: V::is_command(message_type) };
        if self.transactions.len() >= self.config.max_transactions
            || self.transactions.contains_key(&id)
        {
            env.count(NO_ROOM);
            self.events.extend(token.map(|token| Event::Timeout { token }));
            return None;
        }
        let datagram = self.encode(env, id.peer, teid, sequence, message);
        send(env, to, datagram.clone());
        let retransmissions_left = self.config.n3;
        self.transactions.insert(
            id,
            Transaction {
                token,
                message_type,
                to,
                datagram,
                retransmissions_left,
                first_sent: env.now,
                restarts: (V::ABANDONS_AT_RESTART && teid != Teid(0))
                    .then(|| self.restarts(id.peer)),
            },
        );
        self.timers.start(Timer::T3(id), env.now + self.config.t3);
        Some(id)
    }

    fn close(&mut self, id: TransactionId) -> Option<Transaction<T, V>> {
        self.timers.stop(Timer::T3(id));
        self.transactions.remove(&id)
    }

    fn retransmit(&mut self, env: &mut Env, id: TransactionId) {
        let restarts = self.transactions.get(&id).and_then(|open| open.restarts);
        if restarts.is_some_and(|restarts| restarts != self.restarts(id.peer)) {
            let token = self.cancel(id);
            return self.events.extend(token.map(|token| Event::Timeout { token }));
        }
        if let Some(open) = self.transactions.get_mut(&id)
            && let Some(left) = open.retransmissions_left.checked_sub(1)
        {
            open.retransmissions_left = left;
            env.count(RETRANSMITTED);
            send(env, open.to, open.datagram.clone());
            return self.timers.start(Timer::T3(id), env.now + self.config.t3);
        }
        env.count(TIMED_OUT);
        if let Some(path) = self.paths.get_mut(&id.peer).filter(|path| !path.heard) {
            path.alive = Some(false);
        }
        if let Some(token) = self.cancel(id) {
            self.events.push_back(Event::Timeout { token });
        } else if self.paths.get(&id.peer).is_some_and(|path| !path.heard) {
            warn!(peer = %id.peer, "GTP-C peer does not answer Echo");
            env.count(PATH_FAILURES);
            self.events.push_back(Event::PathFailed(id.peer));
        }
    }

    /// Encodes `message`, with our restart counter at the first contact and where it always belongs.
    fn encode(
        &mut self,
        env: &mut Env,
        peer: IpAddr,
        teid: Teid,
        sequence: u32,
        mut message: V::Message,
    ) -> Vec<u8> {
        let always = V::always_has_recovery(V::message_type(&message));
        if let Some(recovery) = V::recovery_mut(&mut message) {
            let path = self.path(env, peer);
            let introduced = path.is_some_and(|path| std::mem::replace(&mut path.introduced, true));
            *recovery = (always || !introduced).then_some(self.restart_counter);
        }
        V::adapt_outgoing(&self.config.profiles, peer, &mut message);
        V::encode(&message, teid, sequence)
    }
}

fn send(env: &mut Env, to: SocketAddr, datagram: Vec<u8>) {
    env.emit(Action::SendGtpc { to, datagram });
}
