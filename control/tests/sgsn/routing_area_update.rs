//! Routing area updating (TS 24.008 4.7.5).

use s4gw_wire::gtpv2::{ChangeReportingAction, CreateSessionResponse, ModifyBearerRequest};

use crate::{rig::*, steps::*};

#[test]
fn a_periodic_update_gives_a_new_ptmsi_and_leaves_the_gateway_alone() {
    let mut rig = Rig::new().idle(&[5]);
    let old = rig.phone.ptmsi;
    rig.advance(Duration::from_mins(54));
    rig.open(RauRequest { update_type: UpdateType::Periodic, ..rig.update_request() });
    rig.admit();
    let accept = rig.complete_update();
    assert_eq!((accept.pdp_context_status, accept.follow_on), (set(&[5]), FollowOn::DoNotProceed));
    rig.released();
    assert_ne!(rig.phone.ptmsi, old);
    assert_eq!(rig.view().ptmsis, [rig.phone.ptmsi]);
    rig.advance(Duration::from_mins(54));
    assert_eq!(rig.notify(5).cause, Cause::REQUEST_ACCEPTED);
    rig.expect_paging(0);
    rig.finish();
}

#[test]
fn after_a_move_the_phone_is_paged_in_its_new_area() {
    let mut rig = Rig::new().idle(&[5]);
    rig.rnc = 1;
    rig.open(rig.update_request());
    rig.admit();
    assert_eq!(rig.complete_update().rai, AREAS[1]);
    rig.released();
    rig.notify(5);
    rig.expect_paging(1);
    rig.expect_paging(2);
    rig.finish();
}

#[test]
fn a_move_is_reported_to_a_gateway_that_asked() {
    let mut rig = Rig::new().active(&[]);
    rig.send_sm(ti(5), activation(5, PdpType::Ipv4));
    rig.expect_creation();
    let change_reporting = Some(ChangeReportingAction::RAI);
    rig.reply(CreateSessionResponse { change_reporting, ..created(5, ipv4(5)) });
    rig.complete_activation(5);
    rig.sleep();
    rig.rnc = 1;
    rig.open(rig.update_request());
    rig.admit();
    assert_eq!(rig.accept::<ModifyBearerRequest>().uli.unwrap().rai, Some(AREAS[1]));
    rig.complete_update();
    rig.released();
    rig.finish();
}

#[test]
fn an_update_answers_paging() {
    let mut rig = Rig::new().idle(&[5]);
    rig.notify(5);
    rig.expect_paging(0);
    rig.rnc = 1;
    rig.open(rig.update_request());
    rig.admit();
    assert_eq!(rig.complete_update().follow_on, FollowOn::Proceed);
    rig.resume(&[5]);
    rig.finish();
}

#[test]
fn a_wrong_signature_has_the_phone_authenticated() {
    let mut rig = Rig::new().attached();
    rig.open(RauRequest { old_signature: Some(PtmsiSignature([0; 3])), ..rig.update_request() });
    rig.authenticate();
    rig.admit();
    rig.complete_update();
    rig.released();
    rig.finish();
}

#[test]
fn an_unknown_phone_gets_10_in_its_own_area_and_9_from_elsewhere() {
    for (rnc, cause) in [(0, 10), (1, 9)] {
        let mut rig = Rig::new();
        rig.rnc = rnc;
        rig.open(rig.update_request());
        assert_eq!(rig.expect::<RauReject>().cause, GmmCause(cause));
        rig.released();
        rig.finish();
    }
}

#[test]
fn a_forbidden_area_gives_12_and_detaches_while_13_keeps_the_contexts() {
    for cause in [12, 13] {
        let mut rig = Rig::new();
        let hlr::Subscription { forbidden_lacs, no_roaming_lacs, .. } = &mut rig.subscription;
        if cause == 12 { forbidden_lacs } else { no_roaming_lacs }.push(2);
        let mut rig = rig.idle(&[5]);
        rig.rnc = 1;
        rig.open(rig.update_request());
        rig.admit();
        assert_eq!(rig.expect::<RauReject>().cause, GmmCause(cause));
        rig.released();
        assert_eq!(rig.is_attached(), cause == 13);
        if cause == 12 {
            rig.expect_deletion(5);
        }
        rig.finish();
    }
}

#[test]
fn the_context_status_deletes_what_the_phone_has_lost() {
    let mut rig = Rig::new().idle(&[5, 6]);
    rig.open(RauRequest { pdp_context_status: set(&[6, 7]), ..rig.update_request() });
    rig.admit();
    rig.expect_deletion(5);
    assert_eq!(rig.complete_update().pdp_context_status, set(&[6]));
    rig.released();
    rig.finish();
}

#[test]
fn t3350_repeats_the_accept_four_times_and_the_old_ptmsi_stays_valid() {
    let mut rig = Rig::new().attached();
    rig.open(rig.update_request());
    rig.admit();
    rig.expect_five_times::<RauAccept>(seconds(6));
    rig.released();
    rig.wake(ServiceType::Signalling);
    rig.expect::<PtmsiReallocationCommand>();
    rig.finish();
}

#[test]
fn session_management_waits_for_the_update_to_end() {
    let mut rig = Rig::new().idle(&[5]);
    rig.open(rig.update_request());
    rig.admit();
    rig.command(Command::Deactivate(nsapi(5)));
    rig.expect_deletion(5);
    rig.expect::<RauAccept>();
    rig.quiet();
    rig.send(RauComplete::new());
    rig.expect_sm::<DeactivateRequest>(ti(5));
    rig.finish();
}

#[test]
fn a_phone_whose_update_crossed_a_reallocation_is_known_though_the_accept_is_lost() {
    let mut rig = Rig::with(|config| config.security.reallocate_ptmsi_every = 1).attached();
    rig.wake(ServiceType::Signalling);
    let command: PtmsiReallocationCommand = rig.expect();
    rig.send(rig.update_request());
    assert_eq!(rig.expect::<RauAccept>().ptmsi, Some(command.ptmsi));
    rig.disconnect();
    assert_eq!(rig.view().ptmsis, [rig.phone.ptmsi, command.ptmsi]);
    rig.finish();
}
