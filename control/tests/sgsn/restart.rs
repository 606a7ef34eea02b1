//! An SGSN that is killed, and carries on from its records.

use s4gw_wire::gtpv2::{DeleteSessionRequest, ModifyBearerRequest, ReleaseAccessBearersRequest};

use crate::{rig::*, steps::*};

fn restart(rig: &mut Rig) {
    rig.restart();
    rig.link(0);
    rig.advance(Duration::ZERO);
}

#[test]
fn an_idle_phone_comes_back_with_its_keys_and_its_contexts_and_no_peer_is_asked() {
    let mut rig = Rig::new().idle(&[5, 6]);
    let before = format!("{:?}", rig.view());
    restart(&mut rig);
    rig.quiet();
    assert_eq!(format!("{:?}", rig.view()), before);

    rig.open(rig.service_request(ServiceType::Data));
    assert_eq!(rig.secure().key_status, ranap::KeyStatus::Old);
    rig.expect_common_id();
    rig.set_up_rabs(&[5, 6]);
    rig.accept::<ModifyBearerRequest>();
    rig.accept::<ModifyBearerRequest>();
    rig.finish();
}

#[test]
fn the_sgw_of_a_phone_that_was_connected_is_told_to_buffer_and_can_have_it_paged() {
    for configure in [|_: &mut Config| {}, two_tunnels] {
        let mut rig = Rig::with(configure).active(&[5]);
        let ingresses: Vec<_> = rig.rules.keys().copied().collect();
        restart(&mut rig);
        assert!(rig.rules.keys().eq(&ingresses));
        rig.accept::<ReleaseAccessBearersRequest>();
        rig.notify(5);
        rig.answer_paging();
        rig.set_up_rabs(&[5]);
        rig.accept::<ModifyBearerRequest>();
        rig.finish();
    }
}

#[test]
fn a_release_that_the_sgw_had_not_answered_is_sent_again_however_often_we_die() {
    let mut rig = Rig::new().active(&[5]);
    rig.send_ranap(ranap::IuReleaseRequest::new(ranap::Cause::USER_INACTIVITY));
    for _ in 0..2 {
        rig.expect_gtp::<ReleaseAccessBearersRequest>();
        restart(&mut rig);
    }
    rig.accept::<ReleaseAccessBearersRequest>();
    restart(&mut rig);
    rig.finish();
}

#[test]
fn paging_goes_on_since_the_sgw_does_not_notify_twice() {
    let mut rig = Rig::new().idle(&[5]);
    rig.notify(5);
    rig.expect_paging(0);
    rig.restart();
    rig.advance(seconds(1));
    rig.link(0);
    rig.answer_paging();
    rig.set_up_rabs(&[5]);

    rig.expect_gtp::<ModifyBearerRequest>();
    restart(&mut rig);
    rig.accept::<ReleaseAccessBearersRequest>();
    rig.answer_paging();
    rig.resume(&[5]);
    rig.finish();
}

#[test]
fn an_rnc_that_is_not_listed_is_known_with_its_areas_before_it_speaks() {
    let mut rig = Rig::with(|config| {
        config.iu.rncs.clear();
        config.iu.max_unlisted_rncs = 3;
    })
    .idle(&[5]);
    let known = |rig: &Rig| {
        let rncs = rig.sgsn.iu_peers().rncs.into_iter();
        rncs.map(|rnc| (rnc.point_code, rnc.routing_areas)).collect::<Vec<_>>()
    };
    let before = known(&rig);
    assert_eq!((before.len(), &before[0].1[..]), (3, &AREAS[..1]));
    rig.restart();
    assert_eq!(known(&rig), before);
    rig.finish();
}

#[test]
fn a_detached_phone_stays_so_and_a_deletion_that_was_not_answered_is_repeated() {
    let mut rig = Rig::new().active(&[5]);
    rig.send(rig.detach_request(true));
    rig.expect_gtp::<DeleteSessionRequest>();
    rig.to_rncs.clear();
    restart(&mut rig);
    assert!(!rig.is_attached());
    rig.expect_deletion(5);
    assert_eq!(rig.purged, [rig.phone.imsi]);
    rig.finish();
}

#[test]
fn a_p_tmsi_is_stored_before_the_phone_hears_of_it() {
    let mut rig = Rig::new();
    rig.open(rig.attach_request());
    rig.admit_attach();
    rig.expect_attach_accept();
    restart(&mut rig);
    rig.wake(ServiceType::Signalling);
    rig.finish();
}

#[test]
fn an_sgw_that_restarted_meanwhile_is_found_out_at_once() {
    let mut rig = Rig::new().idle(&[5]);
    rig.advance(seconds(60));
    rig.restart_counter = Some(2);
    restart(&mut rig);
    assert!(rig.contexts().is_empty());
    rig.expect_paging(0);
    rig.finish();
}

#[test]
fn an_absent_phone_is_not_paged_and_is_detached_in_time() {
    let mut rig = Rig::with(|config| config.timers.t3312 = seconds(60)).idle(&[5]);
    rig.advance(seconds(60 + 4 * 60));
    restart(&mut rig);
    assert_eq!(rig.notify(5).cause, Cause::UNABLE_TO_PAGE_UE);
    rig.advance(sgsn::TimerValues::default().implicit_detach);
    rig.expect_deletion(5);
    rig.finish();
}

#[test]
fn sleeping_and_waking_write_a_few_octets() {
    let mut rig = Rig::new().idle(&[5]);
    let asleep = rig.records.clone();
    rig.wake(ServiceType::Data);
    rig.resume(&[5]);
    let written = rig.records.0.iter().filter(|&(key, it)| asleep.0.get(key) != Some(it));
    assert_eq!(written.map(|(_, record)| record.len()).collect::<Vec<_>>(), [18]);
    rig.finish();
}

#[test]
fn a_record_of_activity_that_lacks_a_context_is_refused() {
    let mut chosen = None;
    let mut records = Rig::with(|config| chosen = Some(config.clone())).idle(&[5, 7]).records;
    let of_one = Rig::new().idle(&[5]).records.0.into_iter().find(|((table, _), _)| *table == 4);
    let ((table, id), record) = of_one.unwrap();
    assert!(records.0.insert((table, id), record).is_some());
    let restored = Sgsn::restore(chosen.unwrap(), std::time::Instant::now(), [2; 32], &records);
    assert_eq!(restored.err(), Some(s4gw_control::record::RestoreError::Damaged { table, id }));
}
