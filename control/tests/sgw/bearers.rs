//! Create, Update and Delete Bearer from a P-GW (TS 29.274 7.2.3, 7.2.15 and 7.2.9.2).

use crate::rig::*;

const VOICE: BearerQos =
    BearerQos { arp: Arp::new(2), qci: 1, mbr: rates(64, 128), gbr: rates(32, 32) };

fn update(bearer: u8) -> UpdateBearerRequest {
    let change = BearerToUpdate {
        qos: Some(BearerQos { qci: 6, ..qos(4) }),
        ..BearerToUpdate::new(ebi(bearer))
    };
    UpdateBearerRequest::new([change], rates(30, 40))
}

fn deletion_of_dedicated(bearer: u8) -> DeleteBearerRequest {
    DeleteBearerRequest { ebis: vec![ebi(bearer)], ..Default::default() }
}

#[test]
fn a_gbr_bearer_is_limited_to_its_mbr_and_any_other_shares_the_apn_ambr() {
    let mut rig = Rig::new();
    let default = rig.connected("remote");
    let (voice, web) = (rig.dedicate(default, 6, VOICE), rig.dedicate(default, 7, qos(9)));
    let rules = |bearer: Bearer| [bearer.uplink, bearer.downlink].map(|it| rig.rules[&it]);
    assert_eq!(rules(voice).map(|rule| rule.egress), [at(PGW, 6), at(RNC, 6)].map(Egress::Tunnel));
    assert_eq!(
        rules(voice).map(|rule| rule.limit),
        [VOICE.mbr.uplink, VOICE.mbr.downlink].map(Limit::Own)
    );
    assert_eq!(
        rules(web).map(|rule| rule.limit),
        [default.uplink, default.downlink].map(Limit::SharedWith)
    );
    rig.finish(1);
}

#[test]
fn of_two_new_bearers_the_one_that_is_accepted_is_found_by_its_fteid() {
    let mut rig = Rig::new();
    let default = rig.connected("remote");
    let mut request = bearer_request(60, VOICE);
    request.bearers.extend(bearer_request(70, qos(9)).bearers);
    rig.send(PGW, default.s5, request);
    let onward: Sent<CreateBearerRequest> = rig.expect(SGSN);
    assert_eq!((onward.teid, &onward.bearers[1].tft[..]), (SGSN_TEID, &TFT[..]));
    let refused = DedicatedBearerResult {
        s4u_sgw: onward.bearers[0].s4u_sgw,
        ..DedicatedBearerResult::new(None, Cause::UE_REFUSES)
    };
    let bearers = vec![bearer_result(&onward.bearers[1], 7), refused];
    rig.reply(
        &onward,
        CreateBearerResponse {
            bearers,
            ..CreateBearerResponse::new(Cause::REQUEST_ACCEPTED_PARTIALLY)
        },
    );

    let response: Sent<CreateBearerResponse> = rig.expect(PGW);
    assert_eq!(
        (response.teid, response.cause.value),
        (PGW_TEID, Cause::REQUEST_ACCEPTED_PARTIALLY)
    );
    let outcomes =
        response.bearers.iter().map(|it| (it.s5u_pgw.unwrap().teid.0, it.ebi, it.cause.value));
    assert_eq!(
        outcomes.collect::<Vec<_>>(),
        [(60, None, Cause::UE_REFUSES), (70, Some(ebi(7)), OK)]
    );
    assert_eq!(rig.sgw.resources().teids, 4);
    rig.finish(1);
}

#[test]
fn a_new_bearer_that_the_sgsn_never_answers_leaves_nothing() {
    let mut rig = Rig::new();
    let default = rig.idle("remote");
    rig.send(PGW, default.s5, bearer_request(60, VOICE));
    let onward: Sent<CreateBearerRequest> = rig.expect(SGSN);
    rig.ignore(onward);
    assert_eq!(rig.expect::<CreateBearerResponse>(PGW).cause, Cause::REMOTE_PEER_NOT_RESPONDING);
    assert_eq!(rig.sgw.resources().teids, 2);
    rig.finish(1);
}

#[test]
fn a_bearer_response_after_the_session_is_deleted_closes_the_pgws_transaction() {
    let mut rig = Rig::new();
    let default = rig.connected("remote");
    rig.send(PGW, default.s5, bearer_request(60, VOICE));
    rig.send(PGW, default.s5, update(5));
    let (create, update): (Sent<CreateBearerRequest>, Sent<UpdateBearerRequest>) =
        (rig.expect(SGSN), rig.expect(SGSN));
    assert_eq!(rig.cause(SGSN, default.s4, DeleteSessionRequest::new()), OK);
    let bearers = vec![bearer_result(&create.bearers[0], 6)];
    rig.reply(&create, CreateBearerResponse { bearers, ..CreateBearerResponse::new(OK) });
    rig.reply(&update, UpdateBearerResponse::new(OK));
    assert_eq!(rig.expect::<CreateBearerResponse>(PGW).cause, Cause::CONTEXT_NOT_FOUND);
    assert_eq!(rig.expect::<UpdateBearerResponse>(PGW).cause, Cause::CONTEXT_NOT_FOUND);
    rig.finish(0);
}

#[test]
fn requests_that_the_sgw_can_tell_are_wrong_do_not_reach_the_sgsn() {
    let mut rig = Rig::new();
    let default = rig.connected("remote");
    let broken_out = rig.break_out(create_request(2, 5, "local"));
    let mut without_tunnel = bearer_request(60, VOICE);
    without_tunnel.bearers.push(DedicatedBearer::new(TFT, VOICE));
    let mut too_many = bearer_request(60, VOICE);
    too_many.bearers = vec![too_many.bearers[0].clone(); 11];
    for (teid, request, cause) in [
        (default.s5, Message::from(without_tunnel), Cause::CONDITIONAL_IE_MISSING),
        (default.s5, too_many.into(), Cause::NO_RESOURCES_AVAILABLE),
        (default.s5, update(6).into(), Cause::CONTEXT_NOT_FOUND),
        (default.s5, deletion_of_dedicated(6).into(), Cause::CONTEXT_NOT_FOUND),
        (default.s5, DeleteBearerRequest::new().into(), Cause::CONDITIONAL_IE_MISSING),
        (broken_out.s5, update(5).into(), Cause::CONTEXT_NOT_FOUND),
    ] {
        assert_eq!(rig.cause(PGW, teid, request), cause);
    }
    assert_eq!(rig.sgw.resources().teids, 3);
    rig.finish(2);
}

#[test]
fn an_update_takes_effect_only_when_the_sgsn_accepts_it() {
    let mut rig = Rig::new();
    let bearer = rig.idle("remote");
    for (cause, qci, kbps) in [(Cause::UE_REFUSES, 9, 2000), (OK, 6, 40)] {
        rig.send(PGW, bearer.s5, update(5));
        let onward: Sent<UpdateBearerRequest> = rig.expect(SGSN);
        assert_eq!(onward.message, update(5));
        rig.reply(&onward, Message::from(update(5)).rejection(cause).unwrap());
        let response: Sent<UpdateBearerResponse> = rig.expect(PGW);
        assert_eq!((response.cause.value, response.bearers[0].ebi), (cause, ebi(5)));
        let rule = rig.rules[&bearer.downlink];
        assert_eq!(
            (rule.egress, rule.qci, rule.limit),
            (Egress::Buffer, qci, Limit::Own(BitRate::from_kbps(kbps)))
        );
    }
    assert_eq!(rig.page(bearer).arp, Some(Arp::new(4)));
    rig.finish(1);
}

#[test]
fn a_deletion_is_put_off_by_a_temporary_rejection_but_not_by_silence() {
    let mut rig = Rig::new();
    let default = rig.connected("remote");
    let dedicated = rig.dedicate(default, 6, VOICE);
    rig.send(PGW, default.s5, deletion_of_dedicated(6));
    let onward: Sent<DeleteBearerRequest> = rig.expect(SGSN);
    rig.reply(&onward, DeleteBearerResponse::new(Cause::TEMPORARILY_REJECTED));
    assert_eq!(rig.expect::<DeleteBearerResponse>(PGW).cause, Cause::TEMPORARILY_REJECTED);
    assert!(rig.rules.contains_key(&dedicated.uplink));

    rig.send(PGW, default.s5, deletion_of_dedicated(6));
    let onward: Sent<DeleteBearerRequest> = rig.expect(SGSN);
    rig.ignore(onward);
    assert_eq!(rig.expect::<DeleteBearerResponse>(PGW).cause, Cause::REMOTE_PEER_NOT_RESPONDING);
    assert!(!rig.rules.contains_key(&dedicated.uplink));
    rig.finish(1);
}

#[test]
fn no_request_is_repeated_once_its_bearer_id_is_a_new_sessions() {
    let deletion = DeleteBearerRequest { linked_ebi: Some(ebi(5)), ..Default::default() };
    for request in [Message::from(deletion), update(5).into(), bearer_request(60, VOICE).into()] {
        let mut rig = Rig::new();
        let old = rig.connected("remote");
        rig.send(PGW, old.s5, request);
        assert_eq!(rig.sent.pop_front().unwrap().to, SGSN);
        assert_eq!(rig.cause(SGSN, old.s4, DeleteSessionRequest::new()), OK);
        rig.connected("remote");
        rig.advance(T3);
        let answer = rig.sent.pop_front().unwrap();
        assert_eq!(answer.to, PGW);
        assert_eq!(answer.message.cause().unwrap(), Cause::CONTEXT_NOT_FOUND);
        rig.finish(1);
    }
}

#[test]
fn nor_is_the_news_that_the_pgw_has_lost_the_old_one() {
    let mut rig = Rig::new();
    let old = rig.connected("remote");
    let Egress::Tunnel(at_pgw) = rig.egress(old.uplink) else { panic!("no uplink") };
    rig.report(Report::ErrorIndication(at_pgw));
    rig.expect::<DeleteBearerRequest>(SGSN);
    rig.connected("remote");
    rig.advance(T3);
    rig.expect_silence();
    rig.finish(1);
}

#[test]
fn deleting_the_linked_bearer_ends_the_session() {
    let mut rig = Rig::new();
    let default = rig.connected("remote");
    rig.dedicate(default, 6, qos(9));
    let linked_ebi = Some(ebi(5));
    rig.send(PGW, default.s5, DeleteBearerRequest { linked_ebi, ..Default::default() });
    let onward: Sent<DeleteBearerRequest> = rig.expect(SGSN);
    rig.reply(&onward, DeleteBearerResponse { linked_ebi, ..DeleteBearerResponse::new(OK) });
    let response: Sent<DeleteBearerResponse> = rig.expect(PGW);
    assert_eq!(
        (response.teid, response.cause.value, response.linked_ebi),
        (PGW_TEID, OK, linked_ebi)
    );
    rig.finish(0);
}
