//! What the SGW knows of a phone (TS 23.401 5.7.3), and how such contexts come and go.

use std::{net::IpAddr, time::Instant};

use s4gw_wire::{
    Apn, BitRates, Imsi, Nsapi, PdpAddress, Plmn, Teid, TunnelEndpoint,
    gtpv2::{BearerQos, Cause, ChangeReportingAction, NodeType, RatType, Uli},
};
use smallvec::SmallVec;

use super::{Sgw, Timer, notification::Paging, restoration::Lost};
use crate::{Counter, PeerKind, gtpc::TransactionId, record::Digest};

pub(super) const SESSIONS_REFUSED: Counter =
    Counter::new("sgw_sessions_refused", "Sessions refused because of the session limit");

/// A phone, by our control TEID on S4 or S11.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct UeId(pub(super) u32);

/// A PDN connection, by our control TEID on S5/S8.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct SessionId(pub(super) u32);

/// A bearer, by our TEID for its uplink.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct BearerId {
    pub(super) session: SessionId,
    pub(super) uplink: Teid,
}

/// A phone. It lasts as long as it has a session.
#[derive(Debug)]
pub(super) struct Ue {
    pub(super) imsi: Imsi,
    /// The control plane of its SGSN. Throughout this role, an MME counts as one.
    pub(super) sgsn: TunnelEndpoint,
    pub(super) node_type: NodeType,
    pub(super) sessions: SmallVec<[SessionId; 4]>,
    pub(super) paging: Paging,
    pub(super) stored: [Digest; 1],
}

/// A PDN connection.
#[derive(Debug)]
pub(super) struct Session {
    pub(super) ue: UeId,
    /// That of the default bearer.
    pub(super) ebi: Nsapi,
    pub(super) apn: Apn,
    pub(super) address: Option<PdpAddress>,
    /// Zero is no limit.
    pub(super) ambr: BitRates,
    pub(super) anchor: Anchor,
    /// The default bearer is the first. In place, it costs no wait for memory of its own.
    pub(super) bearers: SmallVec<[Bearer; 1]>,
    /// Set while the session awaits its turn to be torn down.
    pub(super) lost: Option<Lost>,
    pub(super) stored: [Digest; 2],
}

/// Where a session's packets leave the mobile network.
#[derive(Debug)]
pub(super) enum Anchor {
    /// Here, into the network of its APN.
    Breakout,
    Pgw(Pgw),
}

/// A session's P-GW, and what it was last told.
#[derive(Debug)]
pub(super) struct Pgw {
    pub(super) control: TunnelEndpoint,
    /// The Create Session Request, until it is answered.
    pub(super) creation: Option<TransactionId>,
    pub(super) reporting: ChangeReportingAction,
    pub(super) rat_type: RatType,
    pub(super) uli: Uli,
    pub(super) serving_network: Option<Plmn>,
    pub(super) time_zone: Option<[u8; 2]>,
}

#[derive(Debug)]
pub(super) struct Bearer {
    /// `None` until the SGSN has answered the Create Bearer Request.
    pub(super) ebi: Option<Nsapi>,
    pub(super) qos: BearerQos,
    /// The same on S4-U, S12 and S1-U (TS 29.274 table 7.2.2-2).
    pub(super) uplink: Teid,
    pub(super) access: Access,
    pub(super) core: Core,
    /// While downlink data is waiting: in how many notifications it was named.
    pub(super) waiting: Option<u8>,
    /// When both its peers had accepted it.
    pub(super) opened: Option<Instant>,
}

/// A bearer's side toward the phone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    /// The first Modify Bearer is yet to come. Downlink is buffered, and nobody is notified.
    Awaited,
    /// Downlink is buffered, and the SGSN is notified.
    Idle,
    /// S4-U, through the SGSN.
    Sgsn(TunnelEndpoint),
    /// S12 or S1-U, straight to the RNC or eNodeB.
    Direct(TunnelEndpoint),
    /// The SGSN is about to delete the bearer. Downlink is dropped.
    Removed,
}

/// A bearer's side toward the packet data network.
#[derive(Debug, Clone, Copy)]
pub(super) enum Core {
    Breakout(PdpAddress),
    /// Our end of S5/S8-U, and the P-GW's once it has answered.
    Tunnel(Teid, Option<TunnelEndpoint>),
}

impl Session {
    pub(super) fn pgw(&self) -> Option<&Pgw> {
        match &self.anchor {
            Anchor::Pgw(pgw) => Some(pgw),
            Anchor::Breakout => None,
        }
    }

    pub(super) fn pgw_mut(&mut self) -> Option<&mut Pgw> {
        match &mut self.anchor {
            Anchor::Pgw(pgw) => Some(pgw),
            Anchor::Breakout => None,
        }
    }

    /// The control plane of the P-GW, from when it has accepted the session until it loses it.
    pub(super) fn pgw_control(&self) -> Option<TunnelEndpoint> {
        let is_lost = matches!(self.lost, Some(Lost::Pgw | Lost::Both));
        self.pgw().filter(|pgw| pgw.creation.is_none() && !is_lost).map(|pgw| pgw.control)
    }

    pub(super) fn bearer(&self, uplink: Teid) -> Option<&Bearer> {
        self.bearers.iter().find(|bearer| bearer.uplink == uplink)
    }

    pub(super) fn bearer_mut(&mut self, uplink: Teid) -> Option<&mut Bearer> {
        self.bearers.iter_mut().find(|bearer| bearer.uplink == uplink)
    }
}

impl Sgw {
    pub(super) fn ue(&self, id: UeId) -> Result<&Ue, Cause> {
        self.ues.get(id.0).ok_or(Cause::CONTEXT_NOT_FOUND)
    }

    pub(super) fn session(&self, id: SessionId) -> Result<&Session, Cause> {
        self.sessions.get(id.0).ok_or(Cause::CONTEXT_NOT_FOUND)
    }

    pub(super) fn session_mut(&mut self, id: SessionId) -> Result<&mut Session, Cause> {
        self.sessions.get_mut(id.0).ok_or(Cause::CONTEXT_NOT_FOUND)
    }

    pub(super) fn bearer_mut(&mut self, id: BearerId) -> Option<&mut Bearer> {
        self.sessions.get_mut(id.session.0)?.bearer_mut(id.uplink)
    }

    /// The bearers of a phone that have an EPS Bearer ID, each with it.
    pub(super) fn bearers(&self, ue: UeId) -> impl Iterator<Item = (BearerId, Nsapi, &Bearer)> {
        let sessions = self.ues.get(ue.0).into_iter().flat_map(|ue| &ue.sessions);
        sessions.flat_map(|&session| {
            let bearers = self.sessions.get(session.0).into_iter().flat_map(|it| &it.bearers);
            bearers.filter_map(move |bearer| {
                Some((BearerId { session, uplink: bearer.uplink }, bearer.ebi?, bearer))
            })
        })
    }

    /// The bearers of a phone that `wanted` picks.
    pub(super) fn select(
        &self,
        ue: UeId,
        wanted: impl Fn(Nsapi, &Bearer) -> bool,
    ) -> Vec<BearerId> {
        self.bearers(ue)
            .filter(|&(_, ebi, bearer)| wanted(ebi, bearer))
            .map(|(id, ..)| id)
            .collect()
    }

    pub(super) fn find(&self, ue: UeId, ebi: Nsapi) -> Option<BearerId> {
        self.bearers(ue).find(|&(_, other, _)| other == ebi).map(|(id, ..)| id)
    }

    /// Like [`Self::find`], within one session.
    pub(super) fn find_in(&self, session: SessionId, ebi: Nsapi) -> Option<BearerId> {
        self.find(self.session(session).ok()?.ue, ebi).filter(|id| id.session == session)
    }

    /// The session whose default bearer is `ebi`.
    pub(super) fn find_session(&self, ue: UeId, ebi: Nsapi) -> Result<SessionId, Cause> {
        let found = self.find(ue, ebi).filter(|&id| self.is_default(id));
        found.map(|id| id.session).ok_or(Cause::CONTEXT_NOT_FOUND)
    }

    pub(super) fn is_default(&self, id: BearerId) -> bool {
        let default = self.sessions.get(id.session.0).and_then(|session| session.bearers.first());
        default.is_some_and(|default| default.uplink == id.uplink)
    }

    /// The context of `imsi`, made now if there is none. The caller gives it a session or tidies.
    pub(super) fn ue_of(
        &mut self,
        imsi: Imsi,
        sgsn: TunnelEndpoint,
        node_type: NodeType,
    ) -> Result<UeId, Cause> {
        if let Some(&id) = self.by_imsi.get(&imsi) {
            return Ok(id);
        }
        let (sessions, stored) = (SmallVec::new(), Default::default());
        let ue = Ue { imsi, sgsn, node_type, sessions, paging: Paging::Quiet, stored };
        let Some(id) = self.ues.insert_with(&mut self.env.rng, |_| ue).map(UeId) else {
            self.env.count(SESSIONS_REFUSED);
            return Err(Cause::NO_RESOURCES_AVAILABLE);
        };
        self.by_imsi.insert(imsi, id);
        self.join_sgsn(sgsn.address);
        Ok(id)
    }

    /// Notes which node serves a phone, and says whether that is a change.
    pub(super) fn set_sgsn(&mut self, id: UeId, sgsn: TunnelEndpoint, node_type: NodeType) -> bool {
        let Some(ue) = self.ues.get_mut(id.0).filter(|ue| ue.sgsn != sgsn) else { return false };
        ue.node_type = node_type;
        let old = std::mem::replace(&mut ue.sgsn, sgsn);
        self.join_sgsn(sgsn.address);
        self.leave_sgsn(old.address);
        true
    }

    /// Frees a session and all that it holds, telling nobody. The phone goes with its last one.
    pub(super) fn remove_session(&mut self, id: SessionId) -> Option<Session> {
        let session = self.take_session(id)?;
        self.tidy(session.ue);
        Some(session)
    }

    /// Like [`Self::remove_session`], but leaves the phone for the caller to [`Self::tidy`].
    pub(super) fn take_session(&mut self, id: SessionId) -> Option<Session> {
        self.announce_closing(id, |_| true);
        let session = self.sessions.remove(id.0)?;
        self.timers.stop(Timer::Awaited(id));
        // The default bearer goes last, because the others share its limit.
        for bearer in session.bearers.iter().rev() {
            self.tunnels.close(&mut self.env, bearer);
        }
        match &session.anchor {
            Anchor::Pgw(pgw) => self.gtpc.release(&mut self.env, pgw.control.address),
            Anchor::Breakout => {
                if let Some((network, address)) =
                    self.networks.of(&session.apn).zip(session.address)
                {
                    network.release(address);
                }
            }
        }
        if let Some(ue) = self.ues.get_mut(session.ue.0) {
            ue.sessions.retain(|other| *other != id);
        }
        Some(session)
    }

    /// Frees a dedicated bearer, or the session of a default one.
    pub(super) fn remove_bearer(&mut self, id: BearerId) {
        if self.is_default(id) {
            self.remove_session(id.session);
            return;
        }
        self.announce_closing(id.session, |bearer| bearer.uplink == id.uplink);
        if let Some(session) = self.sessions.get_mut(id.session.0) {
            for bearer in session.bearers.drain_filter(|bearer| bearer.uplink == id.uplink) {
                self.tunnels.close(&mut self.env, &bearer);
            }
            self.tunnels.reclaim(id.session, &session.bearers);
        }
    }

    /// Forgets a phone if it has no session.
    pub(super) fn tidy(&mut self, id: UeId) {
        if self.ue(id).is_ok_and(|ue| ue.sessions.is_empty()) {
            self.end_paging(id);
            if let Some(ue) = self.ues.remove(id.0) {
                self.by_imsi.remove(&ue.imsi);
                self.leave_sgsn(ue.sgsn.address);
            }
        }
    }

    pub(super) fn join_sgsn(&mut self, address: IpAddr) {
        self.sgsns.entry(address).or_default().phones += 1;
        self.gtpc.hold(&mut self.env, address, PeerKind::Sgsn);
    }

    fn leave_sgsn(&mut self, address: IpAddr) {
        self.gtpc.release(&mut self.env, address);
        if let Some(sgsn) = self.sgsns.get_mut(&address) {
            sgsn.phones -= 1;
            if sgsn.phones == 0 {
                self.sgsns.remove(&address);
            }
        }
    }
}
