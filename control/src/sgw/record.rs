//! What the SGW keeps across a restart: all that it has told a peer of.
//!
//! Buffers and open requests are not kept. Peers repeat their requests, and the next packet for an
//! idle phone is notified anew.

use std::time::Instant;

use s4gw_wire::PdpAddress;
use smallvec::SmallVec;

use super::{
    Config, Sgw, Timer,
    context::{Access, Anchor, Bearer, BearerId, Core, Pgw, Session, SessionId, Ue, UeId},
    notification::Paging,
    restoration::Lost,
};
use crate::{
    PeerKind, Seed, gtpc,
    record::{
        Digest, Field, RestoreError, Saver, Sink, Source, Stored, Table, layout, put_list, variants,
    },
};

const GTPC: gtpc::Tables = gtpc::Tables { peers: Table(1), sequence: Table(5) };
const PHONES: Table = Table(2);
const SESSIONS: Table = Table(3);
/// The [`Access`] of each bearer of a session, unless all are idle.
const ACCESS: Table = Table(4);

layout!(UeId { 0 });
layout!(Ue { imsi, sgsn, node_type } else {
    sessions: SmallVec::new(),
    paging: Paging::Quiet,
    stored: Default::default(),
});
layout!(Pgw { control, reporting, rat_type, uli, serving_network, time_zone } else {
    creation: None,
});
layout!(Bearer { ebi, qos, uplink, core } else {
    access: Access::Idle,
    waiting: None,
    opened: None,
});
layout!(Session { ue, ebi, apn, address, ambr, anchor, lost } else {
    bearers: SmallVec::new(),
    stored: Default::default(),
});
variants!(Access { 0 => Awaited, 1 => Idle, 2 => Sgsn(end), 3 => Direct(end), 4 => Removed });
variants!(Lost { 0 => Sgsn, 1 => Pgw, 2 => Both });
variants!(Core { 0 => Breakout(address), 1 => Tunnel(downlink, pgw) });
variants!(Anchor { 0 => Breakout, 1 => Pgw(pgw) });

impl Stored<1> for Ue {
    const TABLES: [Table; 1] = [PHONES];

    fn write(&self, _: Table, out: &mut Vec<u8>) {
        self.put(out);
    }

    fn digests(&mut self) -> &mut [Digest; 1] {
        &mut self.stored
    }
}

impl Stored<2> for Session {
    const TABLES: [Table; 2] = [SESSIONS, ACCESS];

    fn write(&self, table: Table, out: &mut Vec<u8>) {
        let accepted = self.bearers.iter().filter(|bearer| bearer.opened.is_some());
        if accepted.clone().next().is_none() {
            return;
        }
        if table == SESSIONS {
            self.put(out);
            put_list(accepted, out, Bearer::put);
        } else if accepted.clone().any(|bearer| bearer.access != Access::Idle) {
            put_list(accepted, out, |bearer, out| bearer.access.put(out));
        }
    }

    fn digests(&mut self) -> &mut [Digest; 2] {
        &mut self.stored
    }
}

impl Sgw {
    /// Gives `sink` what has changed. It must keep that before any later message is sent.
    pub fn save(&mut self, sink: &mut impl Sink) {
        let saver = &mut Saver { sink, scratch: &mut self.env.scratch };
        self.addresses.save(saver);
        self.gtpc.save(saver, GTPC);
        self.ues.save(saver);
        self.sessions.save(saver);
    }

    /// Carries on from what [`Self::save`] gave, with the restart counter of that run in `config`.
    /// Its first actions set every rule again.
    pub fn restore(
        config: Config,
        now: Instant,
        seed: Seed,
        source: &impl Source,
    ) -> Result<Self, RestoreError> {
        let mut sgw = Self::new(config, now, seed);
        sgw.addresses.check(source)?;
        let (phones, sessions) = (PHONES.count(source), SESSIONS.count(source));
        for record in PHONES.read::<Ue>(source) {
            let (id, ue, digest) = record?;
            if sgw.by_imsi.insert(ue.imsi, UeId(id)).is_some() {
                return Err(PHONES.damaged(id));
            }
            sgw.join_sgsn(ue.sgsn.address);
            sgw.ues.restore(id, Ue { stored: [digest], ..ue }, phones)?;
        }
        for record in SESSIONS.read::<(Session, SmallVec<[Bearer; 1]>)>(source) {
            let (id, (session, bearers), digest) = record?;
            let (apn, stored) = (sgw.apns.share(session.apn.clone()), [digest, Digest::default()]);
            let mut session = Session { apn, bearers, stored, ..session };
            sgw.restore_session(SessionId(id), &mut session)?;
            sgw.sessions.restore(id, session, sessions)?;
        }
        for record in ACCESS.read::<Vec<Access>>(source) {
            let (id, mut accesses, digest) = record?;
            // A peer may have given an outdated TEID to another phone. A notification gets the right one.
            if source.may_be_stale() {
                let tunnels = accesses.iter_mut().filter(|access| access.endpoint().is_some());
                tunnels.for_each(|access| *access = Access::Idle);
                sgw.sessions.touch(id);
            }
            sgw.restore_access(SessionId(id), accesses, digest).ok_or(ACCESS.damaged(id))?;
        }
        sgw.gtpc.restore(&sgw.env, source, GTPC)?;
        sgw.resume();
        Ok(sgw)
    }

    fn restore_session(
        &mut self,
        id: SessionId,
        session: &mut Session,
    ) -> Result<(), RestoreError> {
        let ue = self.ues.unwatched().get_mut(session.ue.0);
        let ue = ue.filter(|_| !session.bearers.is_empty()).ok_or(SESSIONS.damaged(id.0))?;
        ue.sessions.push(id);
        match &session.anchor {
            Anchor::Pgw(pgw) => self.gtpc.hold(&mut self.env, pgw.control.address, PeerKind::Pgw),
            Anchor::Breakout => self.restore_lease(id, session),
        }
        for bearer in &mut session.bearers {
            bearer.opened = Some(self.env.now);
            self.tunnels.restore(id, bearer).ok_or(RestoreError::RESIZED)?;
        }
        self.teardown.extend(session.lost.map(|_| id));
        Ok(())
    }

    /// A session whose APN or address the configuration has dropped ends as if its P-GW had lost it.
    fn restore_lease(&mut self, id: SessionId, session: &mut Session) {
        let network = self.networks.of(&session.apn);
        let leased =
            network.zip(session.address).is_some_and(|(it, address)| it.renew(id, address));
        if !leased {
            let none = session.address.take().map(|it| PdpAddress::dynamic(it.pdp_type()));
            for bearer in &mut session.bearers {
                bearer.core = none.map_or(bearer.core, Core::Breakout);
            }
            session.lost.get_or_insert(Lost::Pgw);
        }
    }

    fn restore_access(
        &mut self,
        id: SessionId,
        accesses: Vec<Access>,
        digest: Digest,
    ) -> Option<()> {
        let Session { bearers, stored: [_, stored], .. } = self
            .sessions
            .unwatched()
            .get_mut(id.0)
            .filter(|it| it.bearers.len() == accesses.len())?;
        *stored = digest;
        for (bearer, access) in bearers.iter_mut().zip(accesses) {
            bearer.access = access;
            self.tunnels.note_access(access, BearerId { session: id, uplink: bearer.uplink });
            if access == Access::Awaited {
                self.timers.start(Timer::Awaited(id), self.env.now + self.config.paging_guard);
            }
        }
        Some(())
    }

    fn resume(&mut self) {
        self.ues.unwatched().end_restore();
        self.sessions.unwatched().end_restore();
        self.tunnels.end_restore();
        for (_, session) in self.sessions.iter() {
            session.program(&mut self.env);
        }
        // Their first session had not been accepted.
        let bare = self.ues.iter().filter(|(_, ue)| ue.sessions.is_empty());
        for id in bare.map(|(id, _)| UeId(id)).collect::<Vec<_>>() {
            self.tidy(id);
        }
        self.tear_down_batch();
    }
}
