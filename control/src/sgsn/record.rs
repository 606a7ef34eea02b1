//! What the SGSN keeps across a restart: each subscriber as it would be once idle.
//!
//! Iu is reset, so connections and RABs are not kept. Nor are procedures: the phone or the gateway
//! repeats its request, and the PDP context status of the next Service Request settles the rest.

use std::time::Instant;

use s4gw_wire::{Lai, Plmn, Rai, Teid, nas::NsapiSet};

use super::{
    Config, Node, Sgsn,
    context::{PdpContext, Session},
    gateway::{Downlink, Interface, Reporting, SessionHandle, SessionId, Uplink},
    gmm::{Identity, Keys, TemporaryIdentities},
    hlr::{ApnSubscription, Barring, SubscribedQos, Subscription},
    pace::Teardown,
    qos::Qos,
    relay::Relay,
    subscriber::{Location, Mode, Registration, Subscriber, SubscriberKey},
};
use crate::{
    Seed, gtpc,
    record::{
        Digest, Field, RestoreError, Saver, Sink, Source, Stored, Table, layout, put_list, variants,
    },
};

const S4: gtpc::Tables = gtpc::Tables { peers: Table(1), sequence: Table(6) };
const GN: gtpc::Tables = gtpc::Tables { peers: Table(2), sequence: Table(7) };
const SUBSCRIBERS: Table = Table(3);
/// What sleeping and waking change, for each of those.
const ACTIVITY: Table = Table(4);
const RNCS: Table = Table(5);

layout!(Location { rai, sac });
layout!(Keys { cksn, ck, ik } else { uses: 0 });
layout!(Identity { ptmsi, signature });
layout!(TemporaryIdentities { current, old } else { uses: 0 });
layout!(SubscribedQos { qci, priority, ambr });
layout!(ApnSubscription { id, apn, address, qos });
layout!(Subscription { barring, forbidden_lacs, no_roaming_lacs, apns, default_apn } else {
    msisdn: None,
});
layout!(SessionHandle { nsapi, interface, peer, restarts } else {
    subscriber: SubscriberKey(0),
    id: SessionId(0),
});
layout!(Session { handle, apn, address, subscribed, reporting, reported, control_mode });
layout!(Qos { bearer, ambr, ceiling });
layout!(Uplink { from_rnc, from_sgsn });
layout!(PdpContext {
    nsapi, session, interface, ti, llc_sapi, qos, refused, agreed, uplink, needs_two_tunnels,
    is_replacement
} else {
    downlink: None,
    is_downlink_unknown: false,
    relay: None,
    rab: None,
    doubted: None,
    assigning: None,
    wants_rab: false,
    data_waiting: false,
    unanswered: None,
});
variants!(Barring {
    0 => IllegalSubscriber, 1 => IllegalEquipment, 2 => PacketServices, 3 => Plmn
});
variants!(Interface { 0 => S4, 1 => Gn });
variants!(Reporting { 0 => None, 1 => RoutingArea, 2 => ServiceArea });
layout!(Subscriber {
    imsi, imei, msisdn, subscription, is_cancelled, registration, identities, keys, drx,
    predates_release_7, sessions, deletions
} else {
    key: SubscriberKey(0),
    location: Location { rai: Rai { lai: Lai { plmn: Plmn([0; 3]), lac: 0 }, rac: 0 }, sac: 0 },
    departure: None,
    mode: Mode::Idle,
    absence: Default::default(),
    contexts: Default::default(),
    procedures: Vec::new(),
    bearer_changes: None,
    open_session_requests: 0,
    open_downlink_requests: 0,
    wake_ups: 0,
    last_pti: 0,
    stored: Default::default(),
});

/// A detach of ours is as good as done. The phone hears of it at its next request.
impl Field for Registration {
    fn put(&self, out: &mut Vec<u8>) {
        matches!(self, Self::Registered).put(out);
    }

    fn take(octets: &mut &[u8]) -> Option<Self> {
        Some(if bool::take(octets)? { Self::Registered } else { Self::Deregistered })
    }
}

/// A context, with the TEIDs of its relay.
type StoredContext = (PdpContext, Option<(Teid, Teid)>);

/// In a record of [`ACTIVITY`], this is followed by the [`Flow`] of each context.
struct Activity {
    location: Location,
    key_uses: u16,
    identity_uses: u16,
    is_absent: bool,
}
layout!(Activity { location, key_uses, identity_uses, is_absent });

/// What a context's gateway does with its downlink.
struct Flow {
    is_relayed: bool,
    /// It may be sending to an RNC, or may not have heard our last request.
    is_unknown: bool,
    data_waiting: bool,
}
layout!(Flow { is_relayed, is_unknown, data_waiting });

impl Stored<2> for Subscriber {
    const TABLES: [Table; 2] = [SUBSCRIBERS, ACTIVITY];

    fn write(&self, table: Table, out: &mut Vec<u8>) {
        if !self.is_registered() && self.deletions.is_empty() {
            return;
        }
        let contexts = self.contexts.iter().filter(|context| context.unanswered.is_none());
        if table == SUBSCRIBERS {
            self.put(out);
            return put_list(contexts, out, |context, out| {
                context.put(out);
                context.relay.as_deref().map(Relay::teids).put(out);
            });
        }
        let activity = Activity {
            location: self.location,
            key_uses: self.keys.uses,
            identity_uses: self.identities.uses,
            is_absent: !self.is_reachable(),
        };
        activity.put(out);
        put_list(contexts, out, |context, out| {
            let flow = Flow {
                is_relayed: matches!(context.downlink, Some(Downlink::Sgsn(_))),
                is_unknown: matches!(context.downlink, Some(Downlink::Rnc(_)))
                    || context.is_downlink_unknown
                    || self.open_downlink_requests > 0,
                // Until it has heard of the RAB, the gateway keeps what it has notified of.
                data_waiting: context.data_waiting
                    || (context.rab.is_some() && self.open_downlink_requests > 0),
            };
            flow.put(out);
        });
    }

    fn digests(&mut self) -> &mut [Digest; 2] {
        &mut self.stored
    }
}

impl Sgsn {
    /// Gives `sink` what has changed. It must keep that before any later message is sent.
    pub fn save(&mut self, sink: &mut impl Sink) {
        let Node { env, addresses, gateway, iu, .. } = &mut self.node;
        let saver = &mut Saver { sink, scratch: &mut env.scratch };
        addresses.save(saver);
        iu.save(saver, RNCS);
        gateway.s4.endpoint.save(saver, S4);
        gateway.gn.endpoint.save(saver, GN);
        self.subscribers.table.save(saver);
    }

    /// Carries on from what [`Self::save`] gave, with the restart counter of that run in `config`.
    /// Its first actions set every rule again.
    pub fn restore(
        config: Config,
        now: Instant,
        seed: Seed,
        source: &impl Source,
    ) -> Result<Self, RestoreError> {
        let Self { mut node, mut subscribers } = Self::new(config, now, seed);
        node.addresses.check(source)?;
        node.iu.restore(source, RNCS)?;
        let count = SUBSCRIBERS.count(source);
        for record in SUBSCRIBERS.read::<(Subscriber, Vec<StoredContext>)>(source) {
            let (id, (subscriber, contexts), digest) = record?;
            let (key, stored) = (SubscriberKey(id), [digest, Digest::default()]);
            let mut subscriber = Subscriber { key, stored, ..subscriber };
            subscriber.restore(&mut node, contexts)?;
            subscribers.restore(subscriber, count)?;
        }
        subscribers.table.unwatched().end_restore();
        node.relays.teids.end_restore();
        node.gateway.s4.endpoint.restore(&node.env, source, S4)?;
        node.gateway.gn.endpoint.restore(&node.env, source, GN)?;

        for record in ACTIVITY.read::<(Activity, Vec<Flow>)>(source) {
            let (id, (activity, flows), digest) = record?;
            let subscriber = subscribers.table.unwatched().get_mut(id);
            let subscriber = subscriber.filter(|it| it.contexts.len() == flows.len());
            let subscriber = subscriber.ok_or(ACTIVITY.damaged(id))?;
            let [_, stored] = &mut subscriber.stored;
            *stored = digest;
            subscriber.fall_idle(&mut node, activity, flows);
        }
        if let Some(bare) = subscribers.iter().find(|it| it.stored.contains(&Digest::default())) {
            return Err(ACTIVITY.damaged(bare.key.0));
        }
        Ok(Self { node, subscribers })
    }
}

impl Subscriber {
    /// Takes back its names, its gateways and its TEIDs.
    fn restore(
        &mut self,
        node: &mut Node,
        contexts: Vec<StoredContext>,
    ) -> Result<(), RestoreError> {
        let damaged = SUBSCRIBERS.damaged(self.key.0);
        if !self.is_registered() {
            self.identities = TemporaryIdentities::default();
        }
        node.ptmsis.extend(self.identities.ptmsis().map(|ptmsi| (ptmsi, self.key)));
        let handles = self.sessions.iter_mut().map(|session| &mut session.handle);
        for handle in handles.chain(&mut self.deletions) {
            (handle.subscriber, handle.id) = (self.key, SessionId(node.next_serial()));
        }
        self.subscription = node.subscriptions.share(self.subscription.clone());
        for session in &mut self.sessions {
            session.apn = node.apns.share(session.apn.clone());
            node.gateway.remember(&mut node.env, session.handle);
        }
        for (mut context, teids) in contexts {
            self.session(context.session).ok_or(damaged)?;
            context.forget_rab();
            if let Some(teids) = teids {
                let relay = Relay::restore(node, (self.key, context.nsapi), teids);
                context.relay = Some(relay.ok_or(RestoreError::RESIZED)?.into());
            }
            self.add_context(context);
        }
        // A session ends only with its default context.
        let is_sound = |it: &Session| {
            self.context(it.handle.nsapi).is_some_and(|default| default.session == default.nsapi)
        };
        let nsapis: NsapiSet = self.contexts.iter().map(|context| context.nsapi).collect();
        let are_distinct = nsapis.iter().count() == self.contexts.len()
            && self.contexts.iter().filter(|it| it.session == it.nsapi).count()
                == self.sessions.len();
        (are_distinct && self.sessions.iter().all(is_sound)).then_some(()).ok_or(damaged)
    }

    /// Starts its timer and its rules. Paging, and telling its gateways to buffer, wait for a turn.
    fn fall_idle(&mut self, node: &mut Node, activity: Activity, flows: Vec<Flow>) {
        self.location = activity.location;
        (self.keys.uses, self.identities.uses) = (activity.key_uses, activity.identity_uses);
        self.mode = if activity.is_absent { Mode::Absent } else { Mode::Idle };
        self.start_absence(node);

        for (context, flow) in self.contexts.iter_mut().zip(flows) {
            let relay = context.relay.as_ref().filter(|_| flow.is_relayed);
            context.downlink = relay.map(|relay| relay.downlink(node));
            (context.is_downlink_unknown, context.data_waiting) =
                (flow.is_unknown, flow.data_waiting);
            context.program_relay(node);
        }
        for session in &self.sessions {
            if node.gateway.has_restarted(session.handle) {
                node.queue_teardown(Teardown::Session(session.handle));
            }
        }
        // They were all open at once before, so there is room for them.
        for session in std::mem::take(&mut self.deletions) {
            self.delete_at_gateway(node, session, None);
        }
        if self.needs_phone() || !self.downlinks_are_current(node) || self.is_finished() {
            node.queue_resumption(self.key);
        }
    }
}
