//! An SGW that is killed, and carries on from its records.

use s4gw_control::{
    record::{Records, RestoreError, Source},
    sgw::Sgw,
};
use s4gw_forwarding::TeidSpace;

use crate::rig::*;

/// A line for each session that was accepted, with all that a restart must keep.
pub(crate) fn accepted_sessions(rig: &Rig) -> Vec<String> {
    let accepted = rig.sgw.sessions().filter(|session| !session.bearers.is_empty());
    let lines = accepted.map(|it| {
        let bearers = it.bearers.iter().map(|it| (it.ebi, it.qos, it.access, &it.ingresses));
        let peers = (it.control_teid, it.sgsn, it.pgw);
        format!("{:?}", (it.imsi, &it.apn, it.address, it.ambr, peers, bearers.collect::<Vec<_>>()))
    });
    lines.collect()
}

/// A connected phone with two bearers at a P-GW, and an idle one with a dual-stack breakout.
fn two_phones() -> (Rig, Bearer, Bearer) {
    let mut rig = Rig::new();
    let relayed = rig.connected("remote");
    rig.dedicate(relayed, 6, BearerQos { mbr: rates(64, 128), gbr: rates(32, 32), ..qos(4) });
    let local = rig.break_out(CreateSessionRequest {
        pdn_type: Some(PdpType::Ipv4v6),
        indication: Indication::DAF,
        ..create_request(2, 5, "local")
    });
    rig.release(local);
    (rig, relayed, local)
}

#[test]
fn sessions_and_their_rules_come_back_and_are_served() {
    let (mut rig, relayed, local) = two_phones();
    let before = (accepted_sessions(&rig), rig.rules.clone(), rig.records.clone());
    rig.restart(|_| {}).unwrap();
    assert_eq!((accepted_sessions(&rig), rig.rules.clone(), rig.records.clone()), before);

    let notification = rig.page(local);
    rig.acknowledge(&notification, OK);
    rig.connect(local, &[5]);
    rig.release(relayed);
    let next = rig.break_out(create_request(3, 5, "local"));
    assert_ne!(next.downlink, local.downlink, "the address is still leased");
    rig.release(next);
    rig.finish(3);
}

#[test]
fn sleeping_and_waking_write_a_few_octets() {
    let (mut rig, _, local) = two_phones();
    let asleep = rig.records.clone();
    rig.connect(local, &[5]);
    let written = rig.records.0.iter().filter(|&(key, it)| asleep.0.get(key) != Some(it));
    assert_eq!(written.map(|(_, record)| record.len()).collect::<Vec<_>>(), [12]);
    rig.release(local);
    assert_eq!(rig.records, asleep);
}

#[test]
fn a_session_that_its_pgw_had_not_accepted_leaves_nothing() {
    let mut rig = Rig::new();
    rig.send(SGSN, Teid(0), create_request(1, 5, "remote"));
    rig.expect::<CreateSessionRequest>(PGW);
    rig.restart(|_| {}).unwrap();
    rig.finish(0);
}

#[test]
fn a_session_whose_response_never_arrived_is_found_out() {
    let mut rig = Rig::new();
    let phone = rig.break_out(create_request(1, 5, "local"));
    rig.restart(|_| {}).unwrap();
    rig.release(phone);
    rig.advance(GUARD);
    let notification = rig.expect(SGSN);
    rig.acknowledge(&notification, Cause::CONTEXT_NOT_FOUND);
    rig.finish(0);
}

#[test]
fn a_peer_that_restarted_meanwhile_is_asked_at_once_and_its_sessions_end() {
    let mut rig = Rig::new();
    let phone =
        rig.break_out(CreateSessionRequest { recovery: Some(40), ..create_request(1, 5, "local") });
    rig.release(phone);
    rig.restart(|config| config.gtpc.echo_interval = Some(GUARD)).unwrap();
    rig.advance(Duration::ZERO);
    let echo: Sent<EchoRequest> = rig.expect(SGSN);
    assert_eq!(echo.recovery, Some(7));
    rig.reply(&echo, EchoResponse { recovery: Some(41), ..Default::default() });
    rig.finish(0);
}

#[test]
fn a_session_whose_pool_has_gone_is_deleted_at_its_sgsn_and_the_rest_stay() {
    let (mut rig, ..) = two_phones();
    rig.restart(|config| config.breakout[0].ipv6_pool = None).unwrap();
    let request: Sent<DeleteBearerRequest> = rig.expect(SGSN);
    assert_eq!(request.cause.unwrap(), Cause::REACTIVATION_REQUESTED);
    rig.reply(&request, DeleteBearerResponse::new(OK));
    assert_eq!(rig.sgw.resources().addresses, 0);
    rig.finish(1);
}

#[test]
fn records_do_not_fit_another_address_or_a_table_without_their_teids() {
    let (mut rig, ..) = two_phones();
    let moved = rig.restart(|config| config.gtpu_address = RNC);
    let shrunk = rig.restart(|config| config.teids = TeidSpace::whole(256).halves().1);
    assert!(matches!(moved, Err(RestoreError::Misfit(_))), "{moved:?}");
    assert!(matches!(shrunk, Err(RestoreError::Misfit(_))), "{shrunk:?}");
}

#[test]
fn sequence_numbers_go_on_from_beyond_the_last() {
    let (mut rig, _, local) = two_phones();
    let mut last = rig.page(local).sequence;
    for _ in 0..3 {
        rig.restart(|_| {}).unwrap();
        let next = rig.page(local).sequence;
        assert!((1..=1024).contains(&(next - last)), "{next} after {last}");
        last = next;
    }
}

#[test]
fn sessions_survive_any_limit_that_has_room_for_them() {
    let (mut rig, _, local) = two_phones();
    let too_low = rig.restart(|config| config.max_sessions = 1);
    assert!(matches!(too_low, Err(RestoreError::Misfit(_))), "{too_low:?}");
    for limit in [2, 1_500_000, 1 << 24] {
        rig.restart(|config| config.max_sessions = limit).unwrap();
        rig.connect(local, &[5]);
    }
    rig.finish(2);
}

#[test]
fn after_a_power_cut_no_stored_downlink_tunnel_is_trusted() {
    struct Stale<'a>(&'a Records);
    impl Source for Stale<'_> {
        fn table(&self, table: u8) -> impl Iterator<Item = (u32, &[u8])> {
            self.0.table(table)
        }

        fn may_be_stale(&self) -> bool {
            true
        }
    }
    let (mut rig, relayed, _) = two_phones();
    let now = std::time::Instant::now();
    let mut sgw = Sgw::restore(config(), now, [2; 32], &Stale(&rig.records)).unwrap();
    sgw.save(&mut rig.records);
    rig.restart(|_| {}).unwrap();
    assert_eq!(rig.egress(relayed.downlink), Egress::Buffer);
    rig.finish(2);
}

#[test]
fn a_record_that_is_cut_short_or_too_long_is_refused() {
    let (mut rig, ..) = two_phones();
    let Records(sound) = rig.records.clone();
    for (&(table, id), record) in &sound {
        let cut = (0..record.len()).map(|length| record[..length].to_vec());
        for damaged in cut.chain([[&record[..], &[0]].concat()]) {
            rig.records.0.insert((table, id), damaged);
            assert_eq!(rig.restart(|_| {}), Err(RestoreError::Damaged { table, id }));
        }
        rig.records.0.insert((table, id), record.clone());
    }
}

#[test]
fn a_record_of_tunnels_that_lacks_a_bearer_is_refused() {
    let mut rig = Rig::new();
    let default = rig.connected("internet");
    let (&(table, id), of_one) = rig.records.0.iter().find(|((table, _), _)| *table == 4).unwrap();
    let of_one = of_one.clone();
    rig.dedicate(default, 6, qos(9));
    rig.records.0.insert((table, id), of_one);
    assert_eq!(rig.restart(|_| {}), Err(RestoreError::Damaged { table, id }));
}

#[test]
fn a_full_store_refuses_what_is_new_and_serves_the_rest() {
    let (mut rig, relayed, local) = two_phones();
    rig.sgw.set_store_full(true);
    let refused = Cause::NO_RESOURCES_AVAILABLE;
    assert_eq!(rig.cause(SGSN, Teid(0), create_request(3, 5, "local")), refused);
    assert_eq!(rig.cause(PGW, relayed.s5, bearer_request(7, qos(9))), refused);
    rig.connect(local, &[5]);
    rig.sgw.set_store_full(false);
    assert_eq!(rig.cause(SGSN, Teid(0), create_request(3, 5, "local")), OK);
    rig.finish(3);
}
