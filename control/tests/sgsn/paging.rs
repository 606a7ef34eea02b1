//! The Service Request procedure, started by the network (TS 23.060 6.12.2 and 6.12.2A).

use s4gw_wire::gtpv2::{
    DeleteBearerCommand, DeleteBearerRequest, DeleteBearerResponse,
    DownlinkDataNotificationFailureIndication as FailureIndication, ModifyBearerRequest,
    ReleaseAccessBearersRequest,
};

use crate::{rig::*, steps::*};

/// The phone is idle, and S4-U ends in a buffer of the SGSN's.
fn buffering() -> (Rig, Ingress) {
    let mut rig =
        Rig::with(|config| _ = (two_tunnels(config), config.buffer_at_sgsn = true)).active(&[5]);
    rig.command(Command::ReleaseIu);
    rig.released();
    let (&buffer, _) = rig.rules.iter().find(|&(_, &egress)| egress == Egress::Buffer).unwrap();
    (rig, buffer)
}

#[test]
fn a_notification_is_acknowledged_and_the_phone_paged_and_given_its_rabs() {
    let mut rig = Rig::new().idle(&[5]);
    assert_eq!(rig.notify(5).cause, Cause::REQUEST_ACCEPTED);
    assert_eq!(rig.header.unwrap().teid, Some(SGW_TEID));
    let paging = ranap::Paging::in_area(rig.phone.imsi, Some(rig.phone.ptmsi), AREAS[0]);
    let cause = Some(ranap::PagingCause::Background);
    assert_eq!(rig.expect_paging(0), ranap::Paging { cause, ..paging });
    rig.wake(ServiceType::PagingResponse);
    rig.resume(&[5]);
    rig.advance(seconds(60));
    rig.finish();
}

#[test]
fn t3313_repeats_paging_and_then_the_sgw_is_told_and_the_context_kept() {
    let mut rig = Rig::new().idle(&[5]);
    rig.notify(5);
    rig.ignore_paging();
    assert_eq!(rig.expect_gtp::<FailureIndication>().cause, Cause::UE_NOT_RESPONDING);
    assert_eq!(rig.contexts(), [5]);
    rig.finish();
}

#[test]
fn every_rnc_of_the_routing_area_pages_unless_it_is_down() {
    let mut rig = Rig::new();
    rig.rnc = 1;
    let mut rig = rig.idle(&[5]);
    rig.notify(5);
    rig.expect_paging(1);
    rig.expect_paging(2);
    rig.cut(1);
    let before: Vec<_> = rig.sgsn.counters().iter().collect();
    rig.after(seconds(4));
    rig.expect_paging(2);
    let mut new = rig.sgsn.counters().iter().filter(|counter| !before.contains(counter));
    assert!(new.any(|(counter, count)| counter.name.contains("skipped") && count == 1));
    drop(new);
    rig.finish();
}

#[test]
fn a_second_or_repeated_notification_starts_no_second_paging() {
    let mut rig = Rig::new().idle(&[5, 6]);
    let datagram = rig.request(gtpv2::DownlinkDataNotification::new());
    let ack: gtpv2::DownlinkDataNotificationAck = rig.expect_gtp();
    rig.send_gtp(&datagram);
    assert_eq!(ack, rig.expect_gtp());
    assert_eq!(rig.notify(6).cause, Cause::REQUEST_ACCEPTED);
    rig.answer_paging();
    rig.resume(&[5, 6]);
    rig.finish();
}

#[test]
fn a_notification_for_an_unknown_phone_gets_context_not_found_at_teid_0() {
    let mut rig = Rig::new();
    rig.teid = Teid(7);
    assert_eq!(rig.notify(5).cause, Cause::CONTEXT_NOT_FOUND);
    assert_eq!(rig.header.unwrap().teid, Some(Teid(0)));
    rig.finish();
}

#[test]
fn the_mobile_reachable_timer_stops_paging_until_the_phone_is_heard_again() {
    let mut rig = Rig::new().idle(&[5]);
    rig.advance(Duration::from_mins(58) - seconds(13));
    assert_eq!(rig.notify(5).cause, Cause::REQUEST_ACCEPTED);
    rig.ignore_paging();
    rig.expect_gtp::<FailureIndication>();
    rig.advance(seconds(1));
    assert_eq!(rig.notify(5).cause, Cause::UNABLE_TO_PAGE_UE);
    rig.wake(ServiceType::Signalling);
    rig.disconnect();
    assert_eq!(rig.notify(5).cause, Cause::REQUEST_ACCEPTED);
    rig.expect_paging(0);
    rig.finish();
}

#[test]
fn each_connection_starts_the_mobile_reachable_timer_afresh() {
    let mut rig = Rig::new().idle(&[5]);
    rig.advance(Duration::from_mins(30));
    rig.wake(ServiceType::Signalling);
    rig.disconnect();
    rig.advance(Duration::from_mins(58) - seconds(13));
    assert_eq!(rig.notify(5).cause, Cause::REQUEST_ACCEPTED);
    rig.ignore_paging();
    rig.expect_gtp::<FailureIndication>();
    rig.advance(seconds(1));
    assert_eq!(rig.notify(5).cause, Cause::UNABLE_TO_PAGE_UE);
    rig.finish();
}

#[test]
fn a_notification_that_crosses_a_request_for_signalling_gets_its_rab() {
    let mut rig = Rig::new().idle(&[5]);
    rig.open(rig.service_request(ServiceType::Signalling));
    rig.expect_security_mode();
    rig.notify(5);
    rig.expect_paging(0);
    rig.complete_security_mode();
    rig.expect_common_id();
    rig.resume(&[5]);
    rig.finish();
}

#[test]
fn a_notification_that_crosses_the_rab_or_modify_bearer_is_only_acknowledged() {
    let mut rig = Rig::new().idle(&[5]);
    rig.wake(ServiceType::Data);
    rig.expect_rabs(&[5]);
    assert_eq!(rig.notify(5).cause, Cause::REQUEST_ACCEPTED);
    rig.answer_rabs(&[5], &[]);
    rig.expect_gtp::<ModifyBearerRequest>();
    let modification = rig.header;
    assert_eq!(rig.notify(5).cause, Cause::REQUEST_ACCEPTED);
    rig.header = modification;
    rig.reply(gtpv2::ModifyBearerResponse::new(Cause::REQUEST_ACCEPTED));
    rig.sleep();
    rig.finish();
}

#[test]
fn a_notification_for_a_connected_phone_has_its_rab_set_up_again() {
    let mut rig = Rig::new().active(&[5]);
    assert_eq!(rig.notify(5).cause, Cause::REQUEST_ACCEPTED);
    rig.resume(&[5]);
    rig.finish();
}

#[test]
fn if_the_rnc_has_forgotten_that_phone_it_is_released_and_paged() {
    let mut rig = Rig::new().active(&[5]);
    rig.notify(5);
    rig.expect_rabs(&[5]);
    rig.after(seconds(10));
    rig.released();
    rig.answer_paging();
    rig.resume(&[5]);
    rig.finish();
}

#[test]
fn a_notification_during_iu_release_pages_once_that_is_complete() {
    let mut rig = Rig::new().active(&[5]);
    rig.command(Command::ReleaseIu);
    rig.accept::<ReleaseAccessBearersRequest>();
    rig.expect_ranap("Iu Release Command");
    rig.notify(5);
    rig.quiet();
    rig.send_ranap(ranap::IuReleaseComplete::new());
    rig.answer_paging();
    rig.resume(&[5]);
    rig.finish();
}

#[test]
fn paging_for_signalling_sets_up_no_rab() {
    let mut rig = Rig::new().idle(&[5, 6]);
    rig.command(Command::Deactivate(nsapi(6)));
    rig.expect_deletion(6);
    rig.answer_paging();
    rig.expect_sm::<DeactivateRequest>(ti(6));
    rig.send_sm(ti(6), DeactivateAccept::new());
    rig.released();
    rig.finish();
}

#[test]
fn the_sgw_is_asked_for_a_delay_and_under_load_for_throttling() {
    let (delay, duration) = (Duration::from_millis(100), seconds(60));
    let mut rig = Rig::with(|config| {
        config.paging.notification_delay = Some(delay);
        config.paging.throttle = Some(sgsn::Throttle { above: 0, percent: 40, duration });
    })
    .idle(&[5]);
    let first = rig.notify(5);
    assert_eq!((first.notification_delay.unwrap().duration(), first.throttling), (delay, None));
    assert_eq!(rig.notify(5).throttling, Some(gtpv2::Throttling { delay: duration, factor: 40 }));
    rig.answer_paging();
    rig.set_up_rabs(&[5]);
    assert_eq!(rig.accept::<ModifyBearerRequest>().notification_delay, first.notification_delay);
    rig.finish();
}

#[test]
fn an_sgsn_that_keeps_s4u_buffers_and_pages_without_the_sgw() {
    let (mut rig, buffer) = buffering();
    rig.report(Report::Buffered(buffer));
    rig.answer_paging();
    rig.set_up_rabs(&[5]);
    assert_eq!(rig.rules[&buffer], Egress::Tunnel(rig.downlink(5)));
    assert_eq!(rig.discarded, []);
    rig.finish();
}

#[test]
fn its_buffer_is_freed_when_paging_fails_or_is_of_no_use() {
    let (mut rig, buffer) = buffering();
    rig.report(Report::Buffered(buffer));
    rig.ignore_paging();
    assert_eq!(rig.discarded, [buffer]);
    rig.advance(Duration::from_mins(58));
    rig.report(Report::Buffered(buffer));
    assert_eq!(rig.discarded, [buffer; 2]);
    rig.finish();
}

#[test]
fn a_phone_that_always_loses_its_connection_is_not_paged_for_ever() {
    let mut rig = Rig::new().idle(&[5]);
    rig.notify(5);
    for _ in 0..3 {
        rig.answer_paging();
        rig.expect_rabs(&[5]);
        rig.disconnect();
    }
    rig.expect_gtp::<FailureIndication>();
    rig.quiet();
    rig.notify(5);
    rig.answer_paging();
    rig.resume(&[5]);
    rig.finish();
}

#[test]
fn an_rnc_that_takes_back_each_rab_is_not_asked_for_ever() {
    let mut rig = Rig::new().idle(&[5]);
    rig.notify(5);
    rig.answer_paging();
    rig.set_up_rabs(&[5]);
    let rab = ranap::RabCause::new(nsapi(5), ranap::Cause::NO_RESOURCE_AVAILABLE);
    rig.send_ranap(ranap::RabReleaseRequest::new(vec![rab]));
    rig.expect_direct_tunnel(5);
    rig.accept::<ReleaseAccessBearersRequest>();
    rig.released();
    rig.finish();
}

#[test]
fn a_bearer_that_only_the_sgw_has_is_deleted_when_it_is_notified() {
    let mut rig = Rig::new().active(&[5]);
    let notification = gtpv2::DownlinkDataNotification::new();
    rig.request(gtpv2::DownlinkDataNotification { ebis: vec![nsapi(6)], ..notification.clone() });
    rig.expect_gtp::<gtpv2::DownlinkDataNotificationAck>();
    assert_eq!(rig.expect_gtp::<DeleteBearerCommand>().bearers[0].ebi, nsapi(6));
    rig.reply(DeleteBearerRequest { ebis: vec![nsapi(6)], ..DeleteBearerRequest::new() });
    assert_eq!(rig.expect_gtp::<DeleteBearerResponse>().cause, Cause::REQUEST_ACCEPTED);

    // A default bearer.
    rig.notify(7);
    rig.answer::<DeleteBearerCommand>(Cause::MANDATORY_IE_INCORRECT);
    rig.expect_deletion(7);
    assert_eq!(rig.contexts(), [5]);
    rig.finish();
}

#[test]
fn an_sgw_may_notify_from_another_address_only_if_that_is_trusted() {
    let other: std::net::IpAddr = [192, 0, 2, 200].into();
    for (trusted, cause) in
        [(vec![], Cause::CONTEXT_NOT_FOUND), (vec![other.into()], Cause::REQUEST_ACCEPTED)]
    {
        let mut rig = Rig::with(|config| config.trusted = trusted).idle(&[5]);
        let notification = gtpv2::Message::from(gtpv2::DownlinkDataNotification::new());
        rig.gateway = other;
        rig.send_gtp(&notification.encode(rig.teid, 1));
        assert_eq!(rig.expect_gtp::<gtpv2::DownlinkDataNotificationAck>().cause, cause);
    }
}

#[test]
fn a_notification_that_crosses_modify_bearer_pages_nobody_though_iu_is_released_meanwhile() {
    let mut rig = Rig::new().idle(&[5]);
    rig.wake(ServiceType::Data);
    rig.set_up_rabs(&[5]);
    rig.expect_gtp::<ModifyBearerRequest>();
    let modification = rig.header;
    rig.send_ranap(ranap::IuReleaseRequest::new(ranap::Cause::USER_INACTIVITY));
    rig.notify(5);
    rig.header = modification;
    rig.reply(gtpv2::ModifyBearerResponse::new(Cause::REQUEST_ACCEPTED));
    rig.accept::<ReleaseAccessBearersRequest>();
    rig.released();
    rig.finish();
}
