//! What must hold when everything has settled.

use std::time::Duration;

use s4gw_control::{sgsn, sgw};
use s4gw_forwarding::{Egress, Ingress};
use s4gw_sim::{
    Failure, Flow, PhoneId, World, check,
    phone::{Command, Connection, Context, State},
    require,
};
use s4gw_wire::{BitRates, Nsapi, PdpAddress, TunnelEndpoint};

use crate::gateway::{PGW, SGSN, SGW, Shared};

/// Longer than the mobile reachable and the implicit detach timer together.
pub(crate) const IMPLICIT_DETACH: Duration = Duration::from_hours(2);

/// Switches every phone off, lets `wait` pass, and checks that neither role holds or stores anything.
pub(crate) fn nothing_is_left(
    world: &mut World,
    gateway: &Shared,
    wait: Duration,
) -> Result<(), Failure> {
    for phone in world.phones() {
        world.command(phone, Command::PowerOff)?;
    }
    world.wait(wait)?;
    let mut gateway = gateway.get();
    check("the SGSN's forwarding rules", gateway.sgsn_plane.rules(), 0)?;
    check("the SGW's forwarding rules", gateway.sgw_plane.rules(), 0)?;
    check("the SGSN", gateway.sgsn.resources(), sgsn::Resources::default())?;
    check("the SGW", gateway.sgw.resources(), sgw::Resources::default())?;
    gateway.restore(SGSN);
    gateway.restore(SGW);
    check("the SGSN's store", gateway.sgsn.resources().subscribers, 0)?;
    check("the SGW's store", gateway.sgw.resources().sessions, 0)
}

/// The contexts that phones have been granted, and have not asked to end.
#[derive(Default)]
pub(crate) struct Ledger(Vec<(PhoneId, Nsapi, PdpAddress)>);

impl Ledger {
    /// Fails if one has gone since the last time, or has another address.
    pub(crate) fn update(&mut self, world: &World) -> Result<(), Failure> {
        let (mut held, mut kept) = (Vec::new(), Vec::new());
        for id in world.phones() {
            let phone = world.phone(id);
            let is_active = |nsapi| phone.context(nsapi).is_some_and(Context::is_active);
            for it in phone.contexts() {
                held.push((id, it.nsapi, it.address));
                // No Create Bearer Response is repeated, so it counts only once the P-GW has had it.
                let at_pgw = world.session(id, it.nsapi).map(|session| session.address);
                let is_whole = it.nsapi == it.primary || at_pgw == Some(it.address);
                if it.is_active() && is_active(it.primary) && is_whole {
                    kept.push((id, it.nsapi, it.address));
                }
            }
        }
        let mut lost = std::mem::replace(&mut self.0, kept);
        lost.retain(|context| !held.contains(context));
        check("the acknowledged contexts that are lost", lost, vec![])
    }
}

/// A bearer as each node must know it: its NSAPI, that of its default bearer, and its address.
type Bearer = (Nsapi, Nsapi, PdpAddress);

fn compare(
    node: &str,
    held: impl Iterator<Item = Bearer>,
    at_sgsn: &[Bearer],
) -> Result<(), Failure> {
    let held: Vec<_> = held.collect();
    let beyond = |these: &[Bearer], those: &[Bearer]| {
        these.iter().filter(|bearer| !those.contains(bearer)).copied().collect::<Vec<_>>()
    };
    let what = format!("what {node} has beyond the SGSN, and what it lacks,");
    check(&what, (beyond(&held, at_sgsn), beyond(at_sgsn, &held)), (vec![], vec![]))
}

/// Checks that the phone, its RNC, both roles, their dataplanes and the P-GW say the same.
pub(crate) fn all_agree(world: &World, gateway: &Shared, id: PhoneId) -> Result<(), Failure> {
    let (gateway, phone) = (gateway.get(), world.phone(id));
    let imsi = phone.imsi();
    check("the phone's state", phone.state(), State::Registered)?;
    let subscriber = require("a subscriber at the SGSN", gateway.sgsn.subscriber(imsi))?;
    check("the P-TMSIs", subscriber.ptmsis.clone(), Vec::from_iter(phone.memory().ptmsi))?;
    check("the routing area", subscriber.rai, world.rnc(world.rnc_of(id)).config().rai)?;
    check("PMM-CONNECTED", subscriber.connected, phone.connection() == Connection::Protected)?;

    let at_sgsn = Vec::from_iter(
        subscriber.contexts.iter().map(|it| (it.nsapi, it.linked_nsapi, it.address)),
    );
    let at_phone = phone.contexts().iter().map(|it| (it.nsapi, it.primary, it.address));
    compare("the phone", at_phone, &at_sgsn)?;
    let sessions: Vec<_> = gateway.sgw.sessions().filter(|it| it.imsi == imsi).collect();
    let at_sgw = sessions.iter().flat_map(|session| {
        session.bearers.iter().filter_map(|it| Some((it.ebi, session.ebi, session.address?)))
    });
    let on_s4 = subscriber.contexts.iter().zip(&at_sgsn).filter(|(it, _)| it.gateway == SGW);
    compare("the SGW", at_sgw, &Vec::from_iter(on_s4.map(|(_, &bearer)| bearer)))?;
    let at_pgw = world.pgw()?.sessions().filter(|it| it.imsi == imsi).flat_map(|session| {
        session.bearers.iter().map(|it| (it.ebi, session.default_ebi, session.address))
    });
    compare("the P-GW", at_pgw, &at_sgsn)?;

    // Where a packet ends up that is sent to this endpoint: in a tunnel out, or in a buffer.
    let destination = |mut to: TunnelEndpoint| {
        for _ in 0..3 {
            let plane = match to.address {
                SGSN => &gateway.sgsn_plane,
                SGW => &gateway.sgw_plane,
                _ => return Some(Egress::Tunnel(to)),
            };
            match plane.egress(Ingress::Teid(to.teid))? {
                Egress::Tunnel(next) => to = next,
                egress => return Some(egress),
            }
        }
        None
    };
    for context in &subscriber.contexts {
        let (nsapi, rab) = (context.nsapi, world.rab(id, context.nsapi));
        let bearer = require("a bearer", world.session(id, nsapi).and_then(|it| it.bearer(nsapi)))?;
        let address = world.rnc(world.rnc_of(id)).address();
        let at_rnc = rab.map(|rab| TunnelEndpoint { address, teid: rab.teid });
        check(&format!("RAB {nsapi} at the SGSN"), context.rab, at_rnc)?;
        let downlink = at_rnc.map_or(Egress::Buffer, Egress::Tunnel);
        check(&format!("the downlink of {nsapi}"), destination(bearer.sgw), Some(downlink))?;
        if let Some(at_ggsn) = bearer.gn {
            let rates = (at_ggsn.qos.qos.max_uplink, at_ggsn.qos.qos.max_downlink);
            let BitRates { uplink, downlink } = context.max_bit_rate;
            check(
                &format!("the bit rates of {nsapi} at the GGSN"),
                rates,
                (Some(uplink), Some(downlink)),
            )?;
        }
        if let Some(rab) = rab {
            let uplink = Egress::Tunnel(TunnelEndpoint { address: PGW, teid: bearer.teid });
            check(&format!("the uplink of {nsapi}"), destination(rab.uplink), Some(uplink))?;
        }
    }
    Ok(())
}

/// Checks that each context that has a bit rate carries packets, downlink first.
pub(crate) fn is_reachable(
    world: &mut World,
    gateway: &Shared,
    id: PhoneId,
) -> Result<(), Failure> {
    let subscriber = gateway.get().sgsn.subscriber(world.phone(id).imsi());
    let contexts = subscriber.into_iter().flat_map(|subscriber| subscriber.contexts);
    for context in contexts.filter(|context| context.max_bit_rate != BitRates::ZERO) {
        for flow in [Flow::downlink(id, context.nsapi), Flow::uplink(id, context.nsapi)] {
            let packets = world.open_flow(flow)?;
            world.send(packets, 3)?;
            let named = |failure| Failure::new(format!("{flow:?}: {failure}"));
            world.expect_delivered(packets).map_err(named)?;
        }
    }
    Ok(())
}
