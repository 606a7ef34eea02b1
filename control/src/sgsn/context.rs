//! Sessions and their PDP contexts.

use s4gw_wire::{
    Apn, BitRates, Nsapi, PdpAddress, TunnelEndpoint,
    nas::{LlcSapi, Ti},
};

use super::{
    Node,
    gateway::{Downlink, Interface, Reporting, SessionHandle, Uplink},
    hlr::SubscribedQos,
    qos::{Qos, RELEASE_6_RATES},
    relay::Relay,
    sm::AnswerId,
    subscriber::{Location, Subscriber},
};
use crate::Event;

/// A PDN connection: the contexts that share an address and an APN.
#[derive(Debug)]
pub(super) struct Session {
    pub(super) handle: SessionHandle,
    pub(super) apn: Apn,
    pub(super) address: PdpAddress,
    /// The subscribed QoS that the gateway was last given.
    pub(super) subscribed: SubscribedQos,
    pub(super) reporting: Reporting,
    /// The location that the gateway was last given.
    pub(super) reported: Location,
    /// The Bearer Control Mode that the phone was last given.
    pub(super) control_mode: Option<u8>,
}

/// A PDP context, which is one EPS bearer.
#[derive(Debug)]
pub(super) struct PdpContext {
    pub(super) nsapi: Nsapi,
    /// The NSAPI of the session's default bearer.
    pub(super) session: Nsapi,
    pub(super) interface: Interface,
    /// As the network sends it.
    pub(super) ti: Ti,
    pub(super) llc_sapi: LlcSapi,
    pub(super) qos: Qos,
    /// The maximum bit rates that a GGSN holds. `None` if it must be told all again.
    pub(super) agreed: Option<BitRates>,
    /// The QoS that the RNC refused, while a lower one is tried.
    pub(super) refused: Option<Box<Qos>>,
    pub(super) uplink: Uplink,
    /// What the gateway was last told.
    pub(super) downlink: Option<Downlink>,
    /// Whether a restart has left in doubt what the gateway was told.
    pub(super) is_downlink_unknown: bool,
    /// Kept from the first use of two tunnels to the end, since packets may be waiting in it.
    /// On Gn, that is from the start.
    pub(super) relay: Option<Box<Relay>>,
    /// Whether its gateway has refused packets straight from an RNC.
    pub(super) needs_two_tunnels: bool,
    pub(super) rab: Option<Rab>,
    /// The RNC's end of a RAB that it may have lost, while that is set up again.
    pub(super) doubted: Option<Box<TunnelEndpoint>>,
    /// An assignment that the RNC has yet to answer.
    pub(super) assigning: Option<Tunnels>,
    /// Whether the RAB is to be set up, or modified if it exists.
    pub(super) wants_rab: bool,
    /// Whether packets are buffered, at the gateway or here.
    pub(super) data_waiting: bool,
    /// Whether its activation replaced a context with the same TI, whose accept the phone may have
    /// taken for this one's.
    pub(super) is_replacement: bool,
    /// The request for this new bearer, while the gateway has no answer to it.
    pub(super) unanswered: Option<AnswerId>,
}

/// A radio access bearer that exists.
#[derive(Debug, Clone, Copy)]
pub(super) struct Rab {
    pub(super) rnc: TunnelEndpoint,
    pub(super) tunnels: Tunnels,
}

/// The way between the RNC and the gateway.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Tunnels {
    Direct,
    Two,
}

impl PdpContext {
    /// A context that wants its first RAB.
    pub(super) fn new(
        nsapi: Nsapi,
        session: SessionHandle,
        ti: Ti,
        llc_sapi: LlcSapi,
        qos: Qos,
        uplink: Uplink,
    ) -> Self {
        Self {
            nsapi,
            session: session.nsapi,
            interface: session.interface,
            ti,
            llc_sapi,
            qos,
            agreed: Some(qos.maximum()),
            refused: None,
            uplink,
            downlink: None,
            is_downlink_unknown: false,
            relay: None,
            needs_two_tunnels: false,
            rab: None,
            doubted: None,
            assigning: None,
            wants_rab: true,
            data_waiting: false,
            is_replacement: false,
            unanswered: None,
        }
    }

    /// The same, for one whose gateway has been given the downlink of `relay`.
    pub(super) fn through(self, node: &Node, relay: Option<Relay>) -> Self {
        Self {
            downlink: relay.as_ref().map(|relay| relay.downlink(node)),
            relay: relay.map(Box::new),
            ..self
        }
    }

    /// Changes the QoS, and any RAB with it.
    pub(super) fn set_qos(&mut self, qos: Qos) {
        self.wants_rab |= self.has_or_awaits_rab() && qos.rab() != self.qos.rab();
        (self.qos, self.refused) = (qos, None);
    }

    /// Follows an RNC that has `assigned` no more than an older phone can be told, and says whether
    /// that is a change. How far below it went may be the load of the moment, and is not kept.
    pub(super) fn fit_rab(&mut self, assigned: Option<BitRates>) -> bool {
        let is_older = assigned.is_some_and(|rates| rates.min(RELEASE_6_RATES) == rates);
        let is_change = is_older && self.qos.exceeds_release_6();
        if is_change {
            self.qos.ceiling = self.qos.ceiling.min(RELEASE_6_RATES);
        }
        is_change
    }

    pub(super) fn has_or_awaits_rab(&self) -> bool {
        self.rab.is_some() || self.doubted.is_some() || self.assigning.is_some()
    }

    /// Notes that downlink is buffered, and that any RAB has not been carrying it.
    pub(super) fn doubt_rab(&mut self) {
        self.data_waiting = true;
        if let Some(rab) = self.rab.take() {
            self.doubted = Some(rab.rnc.into());
            self.wants_rab = true;
        }
    }

    /// Frees any buffer here, so that the next packet is reported again.
    pub(super) fn discard_data(&mut self, node: &mut Node) {
        self.data_waiting = false;
        self.relay.iter().for_each(|relay| relay.discard_buffer(node));
    }

    pub(super) fn forget_rab(&mut self) {
        self.qos = self.refused.take().map_or(self.qos, |refused| *refused);
        (self.rab, self.doubted, self.assigning, self.wants_rab) = (None, None, None, false);
    }

    /// Whether nothing is asked, or about to be asked, of the RNC.
    pub(super) fn rab_is_settled(&self) -> bool {
        !self.wants_rab && self.assigning.is_none()
    }

    /// Where the gateway ought to send downlink now.
    pub(super) fn wanted_downlink(&self, node: &Node) -> Option<Downlink> {
        let keeps_s4u = node.config.buffer_at_sgsn || !self.rab_is_settled();
        match (self.rab, self.downlink) {
            (Some(Rab { rnc, tunnels: Tunnels::Direct }), _) => Some(Downlink::Rnc(rnc)),
            (rab, _) if rab.is_some() || !self.interface.buffers() => {
                self.relay.as_ref().map(|relay| relay.downlink(node))
            }
            (None, Some(Downlink::Sgsn(_))) if keeps_s4u => self.downlink,
            _ => None,
        }
    }

    pub(super) fn program_relay(&mut self, node: &mut Node) {
        if let Some(relay) = &mut self.relay {
            relay.point(
                node,
                self.uplink.from_sgsn,
                self.rab.map(|rab| rab.rnc),
                self.qos.bearer.qci,
            );
        }
    }
}

impl Subscriber {
    pub(super) fn add_context(&mut self, context: PdpContext) {
        self.contexts.reserve_exact(1);
        self.contexts.push(context);
    }

    /// Frees what a context holds here and at the RNC.
    pub(super) fn remove_context(&mut self, node: &mut Node, nsapi: Nsapi) {
        self.announce(node, nsapi, Event::BearerClosed);
        self.drop_rab(node, nsapi);
        let removed = self.contexts.drain_filter(|context| context.nsapi == nsapi);
        removed.filter_map(|context| context.relay).for_each(|relay| relay.close(node));
    }
}
