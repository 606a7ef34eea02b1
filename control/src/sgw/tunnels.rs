//! A bearer's user plane: its TEIDs, and the rules that the dataplane follows for it.

use std::net::IpAddr;

use foldhash::HashMap;
use s4gw_forwarding::{Command, Egress, Ingress, Limit, Rule, TeidSpace};
use s4gw_wire::{
    BitRate, Nsapi, PdpAddress, Teid, TunnelEndpoint,
    gtpv2::{BearerQos, Cause, Fteid, Interface, NodeType},
};

use super::{
    Sgw,
    context::{Access, Bearer, BearerId, Core, Session, SessionId},
};
use crate::{Counter, env::Env, id_table::IdTable};

const NO_TEID: Counter =
    Counter::new("sgw_teids_exhausted", "Bearers refused because the tunnel table was full");

/// Finds the bearer of either end of a tunnel.
#[derive(Debug)]
pub(super) struct Tunnels {
    local: IdTable<SessionId>,
    /// Those of RNCs and SGSNs are few and change all the time, so they have a table of their own.
    access: RemoteEnds,
    core: RemoteEnds,
}

#[derive(Debug, Default)]
struct RemoteEnds(HashMap<TunnelEndpoint, BearerId>);

impl RemoteEnds {
    fn note(&mut self, remote: Option<TunnelEndpoint>, id: BearerId) {
        self.0.extend(remote.map(|remote| (remote, id)));
    }

    /// A peer may have given the same endpoint to another bearer since, and that one keeps it.
    fn forget(&mut self, remote: Option<TunnelEndpoint>, uplink: Teid) {
        if let Some(remote) = remote
            && self.0.get(&remote).is_some_and(|id| id.uplink == uplink)
        {
            self.0.remove(&remote);
        }
    }
}

impl Tunnels {
    pub(super) fn new(teids: TeidSpace) -> Self {
        let (access, core) = Default::default();
        Self { local: IdTable::for_teids(teids), access, core }
    }

    /// A bearer with its TEIDs but no rules. It leads to `breakout`, or else to a P-GW.
    pub(super) fn open(
        &mut self,
        env: &mut Env,
        session: SessionId,
        ebi: Option<Nsapi>,
        qos: BearerQos,
        breakout: Option<PdpAddress>,
    ) -> Result<Bearer, Cause> {
        let uplink = self.allocate(env, session)?;
        let core = match breakout {
            Some(address) => Core::Breakout(address),
            None => {
                let downlink = self.allocate(env, session);
                let downlink = downlink.inspect_err(|_| _ = self.local.remove(uplink.0))?;
                Core::Tunnel(downlink, None)
            }
        };
        Ok(Bearer { ebi, qos, uplink, access: Access::Awaited, core, waiting: None, opened: None })
    }

    /// Takes the TEIDs that a bearer had before a restart, if they are still in the table.
    pub(super) fn restore(&mut self, session: SessionId, bearer: &Bearer) -> Option<()> {
        self.core.note(bearer.pgw(), BearerId { session, uplink: bearer.uplink });
        let mut teids = bearer.s5u_teid().into_iter().chain([bearer.uplink]);
        teids.try_for_each(|teid| self.local.restore(teid.0, session))
    }

    pub(super) fn end_restore(&mut self) {
        self.local.end_restore();
    }

    pub(super) fn note_access(&mut self, access: Access, id: BearerId) {
        self.access.note(access.endpoint(), id);
    }

    /// Removes a bearer's rules and frees its TEIDs.
    pub(super) fn close(&mut self, env: &mut Env, bearer: &Bearer) {
        for ingress in bearer.downlinks().rev().chain([Ingress::Teid(bearer.uplink)]) {
            env.program(Command::Remove(ingress));
            if let Ingress::Teid(teid) = ingress {
                self.local.remove(teid.0);
            }
        }
        self.access.forget(bearer.access.endpoint(), bearer.uplink);
        self.core.forget(bearer.pgw(), bearer.uplink);
    }

    /// Gives `bearers` back any P-GW endpoint that one which has gone had taken from them. A late
    /// repeat of a Create Bearer Request makes a second bearer with the endpoint of the first.
    pub(super) fn reclaim(&mut self, session: SessionId, bearers: &[Bearer]) {
        for bearer in bearers {
            if let Some(pgw) = bearer.pgw() {
                self.core.0.entry(pgw).or_insert(BearerId { session, uplink: bearer.uplink });
            }
        }
    }

    pub(super) fn session_of(&self, teid: Teid) -> Option<SessionId> {
        self.local.get(teid.0).copied()
    }

    pub(super) fn bearer_toward(&self, remote: TunnelEndpoint) -> Option<BearerId> {
        self.access.0.get(&remote).or_else(|| self.core.0.get(&remote)).copied()
    }

    pub(super) fn local_ends(&self) -> usize {
        self.local.len()
    }

    pub(super) fn remote_ends(&self) -> usize {
        self.access.0.len() + self.core.0.len()
    }

    fn allocate(&mut self, env: &mut Env, session: SessionId) -> Result<Teid, Cause> {
        self.local.insert(&mut env.rng, session).map(Teid).ok_or_else(|| {
            env.count(NO_TEID);
            Cause::NO_RESOURCES_AVAILABLE
        })
    }
}

impl Access {
    pub(super) fn endpoint(self) -> Option<TunnelEndpoint> {
        match self {
            Self::Sgsn(endpoint) | Self::Direct(endpoint) => Some(endpoint),
            Self::Awaited | Self::Idle | Self::Removed => None,
        }
    }
}

impl Bearer {
    pub(super) fn pgw(&self) -> Option<TunnelEndpoint> {
        match self.core {
            Core::Tunnel(_, pgw) => pgw,
            Core::Breakout(_) => None,
        }
    }

    /// Our TEID on S5/S8-U.
    pub(super) fn s5u_teid(&self) -> Option<Teid> {
        match self.core {
            Core::Tunnel(downlink, _) => Some(downlink),
            Core::Breakout(_) => None,
        }
    }

    /// Where its downlink arrives: two places for a dual-stack breakout, else one.
    pub(super) fn downlinks(&self) -> impl DoubleEndedIterator<Item = Ingress> + use<> {
        let ingresses = match self.core {
            Core::Tunnel(downlink, _) => [Some(Ingress::Teid(downlink)), None],
            Core::Breakout(address) => {
                let prefix = |ip: std::net::Ipv6Addr| (ip.to_bits() >> 64 << 64).into();
                [address.ipv4().map(Ingress::Ipv4), address.ipv6().map(prefix).map(Ingress::Ipv6)]
            }
        };
        ingresses.into_iter().flatten()
    }
}

impl Session {
    pub(super) fn program(&self, env: &mut Env) {
        for bearer in &self.bearers {
            self.program_uplink(env, bearer);
            self.program_downlink(env, bearer);
        }
    }

    fn program_uplink(&self, env: &mut Env, bearer: &Bearer) {
        let egress = match bearer.core {
            Core::Breakout(address) => Egress::Breakout(address),
            Core::Tunnel(_, pgw) => pgw.map_or(Egress::Drop, Egress::Tunnel),
        };
        let ingress = Ingress::Teid(bearer.uplink);
        let meter = self.bearers.first().map(|default| Ingress::Teid(default.uplink));
        let limit = limit(bearer, bearer.qos.mbr.uplink, self.ambr.uplink, ingress, meter);
        env.program(Command::Set(ingress, Rule { egress, qci: bearer.qos.qci, limit }));
    }

    fn program_downlink(&self, env: &mut Env, bearer: &Bearer) {
        let egress = match bearer.access {
            Access::Sgsn(endpoint) | Access::Direct(endpoint) => Egress::Tunnel(endpoint),
            Access::Awaited | Access::Idle => Egress::Buffer,
            Access::Removed => Egress::Drop,
        };
        let meter = self.bearers.first().and_then(|default| default.downlinks().next());
        for ingress in bearer.downlinks() {
            let limit = limit(bearer, bearer.qos.mbr.downlink, self.ambr.downlink, ingress, meter);
            env.program(Command::Set(ingress, Rule { egress, qci: bearer.qos.qci, limit }));
        }
    }
}

/// A GBR bearer has its MBR. The others spend the APN-AMBR together, at `meter` (TS 23.401 4.7.3).
fn limit(
    bearer: &Bearer,
    mbr: BitRate,
    ambr: BitRate,
    ingress: Ingress,
    meter: Option<Ingress>,
) -> Limit {
    match meter {
        _ if bearer.qos.is_gbr() => Limit::Own(mbr),
        _ if ambr == BitRate::ZERO => Limit::None,
        Some(meter) if meter != ingress => Limit::SharedWith(meter),
        _ => Limit::Own(ambr),
    }
}

/// Our end of a bearer's access side, under the names by which its SGSN or MME knows it.
pub(super) struct AccessFteids {
    pub(super) s1u_sgw: Option<Fteid>,
    pub(super) s4u_sgw: Option<Fteid>,
    pub(super) s12_sgw: Option<Fteid>,
}

impl Sgw {
    /// Gives the dataplane the rules of all the bearers of a session.
    pub(super) fn program(&mut self, id: SessionId) {
        self.sessions.get(id.0).inspect(|session| session.program(&mut self.env));
    }

    /// Switches a bearer's downlink.
    pub(super) fn set_access(&mut self, id: BearerId, access: Access) {
        let Some(session) = self.sessions.get_mut(id.session.0) else { return };
        let Some(bearer) = session.bearer_mut(id.uplink) else { return };
        let old = std::mem::replace(&mut bearer.access, access);
        if old == access || (old, access) == (Access::Awaited, Access::Idle) {
            return;
        }
        bearer.waiting = None;
        self.tunnels.access.forget(old.endpoint(), id.uplink);
        self.tunnels.note_access(access, id);
        if let Some(bearer) = session.bearer(id.uplink) {
            session.program_downlink(&mut self.env, bearer);
        }
    }

    /// Notes the P-GW's end of a bearer, for the next [`Self::program`].
    pub(super) fn set_pgw_end(&mut self, id: BearerId, fteid: Fteid) {
        let endpoint = fteid.endpoint_for(self.config.gtpu_address);
        if let Some(Bearer { core: Core::Tunnel(_, pgw), .. }) = self.bearer_mut(id) {
            *pgw = Some(endpoint);
            self.tunnels.core.note(Some(endpoint), id);
        }
    }

    /// The tunnel that a Bearer Context offers. Of two, the Direct Tunnel Flag chooses.
    pub(super) fn offered_access(
        &self,
        direct: Option<Fteid>,
        s4u: Option<Fteid>,
        direct_tunnel_flag: bool,
    ) -> Option<Access> {
        let endpoint = |fteid: Fteid| fteid.endpoint_for(self.config.gtpu_address);
        let (direct, s4u) = (direct.map(endpoint), s4u.map(endpoint));
        let (direct, s4u) = (direct.map(Access::Direct), s4u.map(Access::Sgsn));
        if direct_tunnel_flag { direct.or(s4u) } else { s4u.or(direct) }
    }

    pub(super) fn access_fteids(&self, node_type: NodeType, uplink: Teid) -> AccessFteids {
        let fteid =
            |interface, node| (node_type == node).then(|| self.user_fteid(interface, uplink));
        AccessFteids {
            s1u_sgw: fteid(Interface::S1U_SGW, NodeType::MME),
            s4u_sgw: fteid(Interface::S4U_SGW, NodeType::SGSN),
            s12_sgw: fteid(Interface::S12_SGW, NodeType::SGSN),
        }
    }

    pub(super) fn user_fteid(&self, interface: Interface, teid: Teid) -> Fteid {
        Fteid::new(interface, TunnelEndpoint { address: self.config.gtpu_address, teid })
    }

    /// The bearer whose downlink arrives at `ingress`.
    pub(super) fn bearer_at(&self, ingress: Ingress) -> Option<BearerId> {
        let holder = |address: IpAddr| self.networks.pools().find_map(|pool| pool.holder(address));
        let session = match ingress {
            Ingress::Teid(teid) => self.tunnels.session_of(teid),
            Ingress::Ipv4(address) => holder(address.into()),
            Ingress::Ipv6(prefix) => holder(prefix.into()),
        }?;
        let mut bearers = self.session(session).ok()?.bearers.iter();
        let bearer = bearers.find(|bearer| bearer.downlinks().any(|other| other == ingress))?;
        Some(BearerId { session, uplink: bearer.uplink })
    }
}
