//! What follows when a peer has lost a tunnel, or everything (TS 23.007 clauses 16, 17, 20 and 21).

use std::{net::IpAddr, time::Duration};

use s4gw_wire::{
    TunnelEndpoint,
    gtpv2::{Cause, DeleteBearerRequest},
};

use super::{
    Sgw, Timer, Token,
    context::{Access, SessionId, Ue},
};
use crate::Counter;

const ERROR_INDICATIONS: Counter =
    Counter::new("sgw_error_indications", "GTP-U Error Indications for a tunnel in use");
const TORN_DOWN: Counter =
    Counter::new("sgw_sessions_lost", "Sessions deleted because a peer had lost them");

/// The least time between two batches of a teardown.
const TICK: Duration = Duration::from_millis(10);

/// The peer that no longer has a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lost {
    Sgsn,
    Pgw,
    Both,
}

impl Sgw {
    /// The peer at `remote` does not know its TEID (21.7).
    pub(super) fn handle_error_indication(&mut self, remote: TunnelEndpoint) -> Option<()> {
        let id = self.tunnels.bearer_toward(remote)?;
        let session = self.sessions.get(id.session.0)?;
        let (ue, bearer) = (session.ue, session.bearer(id.uplink)?);
        self.env.count(ERROR_INDICATIONS);
        let released = match bearer.access {
            // An RNC that has lost one tunnel has lost the phone.
            Access::Direct(endpoint) if endpoint == remote => {
                self.select(ue, |_, bearer| matches!(bearer.access, Access::Direct(_)))
            }
            // Of the two options, the one that keeps the bearer.
            Access::Sgsn(endpoint) if endpoint == remote => vec![id],
            _ if self.is_default(id) => {
                self.tear_down(id.session, Lost::Pgw);
                return Some(());
            }
            // Clause 21.7 deletes it silently, but the phone would go on using it.
            _ => {
                let (ebi, &Ue { imsi, sgsn, .. }) = (bearer.ebi, self.ue(ue).ok()?);
                self.remove_bearer(id);
                let request =
                    DeleteBearerRequest { ebis: vec![ebi?], ..DeleteBearerRequest::new() };
                self.request(sgsn, request, Token::Loss(imsi, ebi?));
                return Some(());
            }
        };
        released.into_iter().for_each(|id| self.set_access(id, Access::Idle));
        self.end_paging(ue);
        self.notify(ue, &[id], Some(Cause::ERROR_INDICATION_RECEIVED));
        Some(())
    }

    /// Marks the sessions that `peer` had until now, and starts to tear them down.
    pub(super) fn handle_peer_loss(&mut self, peer: IpAddr) {
        self.teardown.retain(|id| self.sessions.get(id.0).is_some());
        let affected = self.sessions.iter().filter_map(|(id, session)| {
            let lost = if self.ue(session.ue).ok()?.sgsn.address == peer {
                Lost::Sgsn
            } else {
                // One that is being created may be known to the P-GW as it is now.
                session.pgw_control().filter(|pgw| pgw.address == peer).map(|_| Lost::Pgw)?
            };
            Some((SessionId(id), lost))
        });
        for (id, lost) in affected.collect::<Vec<_>>() {
            let Ok(session) = self.session_mut(id) else { continue };
            let ue = session.ue;
            match session.lost.replace(lost) {
                None => self.teardown.push_back(id),
                Some(earlier) if earlier != lost => session.lost = Some(Lost::Both),
                Some(_) => {}
            }
            if lost == Lost::Sgsn {
                self.end_paging(ue);
            }
        }
        if !self.timers.is_running(Timer::Teardown) {
            self.tear_down_batch();
        }
    }

    /// Takes a few sessions at a time, so that the peers that are left are not flooded.
    pub(super) fn tear_down_batch(&mut self) {
        let spacing = Duration::from_secs(1) / self.config.teardown_rate.max(1);
        let mut spent = Duration::ZERO;
        while spent < TICK
            && let Some(id) = self.teardown.pop_front()
        {
            if let Some(lost) = self.session(id).ok().and_then(|session| session.lost) {
                self.tear_down(id, lost);
                spent += spacing;
            }
        }
        if !self.teardown.is_empty() {
            self.timers.start(Timer::Teardown, self.env.now + spent);
        }
    }

    /// Deletes a session here, and at the peer that still has it.
    pub(super) fn tear_down(&mut self, id: SessionId, lost: Lost) {
        let Some(session) = self.take_session(id) else { return };
        self.env.count(TORN_DOWN);
        match (lost, self.ue(session.ue)) {
            (Lost::Pgw, Ok(ue)) => {
                let request = DeleteBearerRequest {
                    linked_ebi: Some(session.ebi),
                    cause: Some(Cause::REACTIVATION_REQUESTED.into()),
                    ..DeleteBearerRequest::new()
                };
                self.request(ue.sgsn, request, Token::Loss(ue.imsi, session.ebi));
            }
            _ => self.delete_at_pgw(id, session.ebi, session.pgw_control()),
        }
        self.tidy(session.ue);
    }
}
