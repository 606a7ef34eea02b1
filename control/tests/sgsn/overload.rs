//! What is refused under load, in which order, and what is not.

use std::collections::BTreeSet;

use crate::{rig::*, steps::*};

const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

impl Rig {
    fn set_backlog(&mut self, backlog: Duration) {
        self.input(|sgsn, now| sgsn.set_backlog(now, backlog));
    }

    /// An overload begins, goes on mildly for a second, and then has this backlog.
    fn overload(&mut self, backlog: Duration) {
        self.set_backlog(millis(200));
        self.advance(millis(300));
        self.set_backlog(millis(500));
        self.advance(seconds(1));
        self.set_backlog(millis(20));
        self.set_backlog(backlog);
    }

    /// Whether a connection that is opened with `message` gets any further.
    fn is_served(&mut self, message: impl Into<Message>) -> bool {
        self.open(message);
        let is_secured = |(_, it): &(_, _)| matches!(it, ranap::Message::SecurityModeCommand(_));
        let is_served = !self.to_register.is_empty() || self.to_rncs.iter().any(is_secured);
        self.to_register.clear();
        self.to_rncs.clear();
        is_served
    }

    /// Whether an attach, a Service Request, an update and a paging response are served.
    fn served(&mut self) -> [bool; 4] {
        [
            self.is_served(self.attach_request()),
            self.is_served(self.service_request(ServiceType::Data)),
            self.is_served(self.update_request()),
            self.is_served(self.service_request(ServiceType::PagingResponse)),
        ]
    }

    fn count(&self, name: &str) -> u64 {
        self.sgsn.counters().get(name)
    }

    #[track_caller]
    fn expect_overload(&mut self) {
        let (_, message) = self.to_rncs.pop_front().unwrap();
        assert!(matches!(message, ranap::Message::Overload(_)), "{message:?}");
    }

    #[track_caller]
    fn expect_back_off(&mut self) -> Duration {
        let reject: AttachReject = self.expect();
        assert_eq!(reject.cause, GmmCause::CONGESTION);
        reject.t3346.unwrap().duration().unwrap()
    }

    #[track_caller]
    fn activation_is_refused(&mut self, number: u8) {
        self.send_sm(ti(number), activation(number, PdpType::Ipv4));
        let reject: ActivateReject = self.expect_sm(ti(number));
        assert_eq!(reject.cause, SmCause::INSUFFICIENT_RESOURCES);
    }
}

fn paged(piggybacks: bool) -> Rig {
    let mut rig = Rig::new().idle(&[5]);
    rig.piggybacks = piggybacks;
    rig.notify(5);
    rig.expect_paging(0);
    rig
}

#[test]
fn attaches_are_refused_first_and_paging_responses_last() {
    for piggybacks in [false, true] {
        let mut rig = paged(piggybacks);
        for (backlog, served) in [
            (19, [true; 4]),
            (20, [false, true, true, true]),
            (99, [false, true, true, true]),
            (100, [false, false, false, true]),
            (3000, [false; 4]),
            (0, [true; 4]),
        ] {
            rig.overload(millis(backlog));
            assert_eq!(rig.served(), served, "{backlog} ms");
        }
        let shed = ["shed_attaches", "shed_requests", "shed_paging_responses"];
        let expected = if piggybacks { [4, 4, 1] } else { [3, 2, 4] };
        assert_eq!(shed.map(|name| rig.count(name)), expected);
    }
}

#[test]
fn no_attach_is_served_within_a_second_of_refusing_requests() {
    let mut rig = paged(true);
    rig.overload(millis(100));
    for (pause, attach) in [(999, false), (1, true)] {
        rig.advance(millis(pause));
        rig.set_backlog(Duration::ZERO);
        assert_eq!(rig.served(), [attach, true, true, true]);
    }
}

#[test]
fn only_a_phone_that_is_paged_can_claim_to_answer() {
    let mut rig = Rig::new().idle(&[5]);
    rig.overload(millis(200));
    assert_eq!(rig.served(), [false; 4]);
}

#[test]
fn paging_waits_while_its_answer_might_be_refused() {
    let mut rig = Rig::new().idle(&[5]);
    rig.overload(seconds(1));
    rig.notify(5);
    rig.advance(millis(500));
    rig.quiet();
    rig.set_backlog(millis(999));
    rig.advance(millis(10));
    rig.answer_paging();
    rig.resume(&[5]);
    rig.finish();
}

#[test]
fn a_stall_is_no_overload_and_a_calm_second_ends_one() {
    let mut rig = paged(true);
    for _ in 0..3 {
        rig.set_backlog(seconds(5));
        assert_eq!(rig.served(), [true; 4]);
        rig.advance(millis(400));
        rig.set_backlog(Duration::ZERO);
    }
    rig.overload(Duration::ZERO);
    rig.advance(seconds(1));
    rig.set_backlog(Duration::ZERO);
    rig.set_backlog(millis(100));
    assert_eq!(rig.served(), [true; 4]);
}

#[test]
fn a_storm_of_attaches_gets_back_offs_that_differ_and_few_connections() {
    assert_eq!(connections_in_a_storm(millis(20)), 10 + 199);
    assert_eq!(connections_in_a_storm(millis(100)), 1 + 19);
}

/// How many of 2,000 attaches in two seconds get a connection for their reject.
fn connections_in_a_storm(backlog: Duration) -> u32 {
    let mut rig = Rig::new();
    rig.piggybacks = true;
    rig.overload(backlog);
    let (mut back_offs, mut connections) = (BTreeSet::new(), 0);
    for number in 0..2000 {
        rig.open(rig.attach_request());
        if number % 1000 == 0 {
            rig.expect_overload();
        }
        back_offs.insert(rig.expect_back_off());
        if rig.is_confirmed() {
            rig.released();
            connections += 1;
        }
        assert_eq!(rig.sgsn.resources().connections, 0);
        rig.advance(millis(1));
    }
    assert_eq!(back_offs, (1..=15).map(Duration::from_mins).collect());
    assert_eq!(rig.count("shed_attaches"), 2000);
    rig.finish();
    connections
}

#[test]
fn what_has_begun_is_finished_and_only_a_later_activation_is_refused() {
    let mut rig = Rig::new();
    rig.open(AttachRequest { follow_on_request: true, ..rig.attach_request() });
    rig.overload(seconds(9));
    rig.admit_attach();
    rig.expect_attach_accept();
    rig.send(AttachComplete::new());
    rig.activate(5);
    rig.advance(seconds(5));
    rig.activation_is_refused(6);
    rig.set_backlog(Duration::ZERO);
    rig.finish();
}

#[test]
fn a_slow_register_is_asked_for_less_and_phones_with_keys_are_served() {
    let mut rig = paged(true);
    (0..300).for_each(|_| _ = rig.open(rig.attach_request()));
    assert_eq!(rig.to_register.len(), 300);
    rig.advance(millis(500));
    rig.give_vector(Ok(quintet()));
    let waiting = std::mem::take(&mut rig.to_register);
    assert_eq!(rig.served(), [false, true, true, true]);
    rig.to_register = waiting;
    (0..299).for_each(|_| _ = rig.give_vector(Ok(quintet())));
    assert_eq!(rig.served(), [true; 4]);
}

#[test]
fn one_rnc_cannot_take_the_room_of_others_and_its_connections_time_out() {
    for piggybacks in [false, true] {
        let mut rig = Rig::with(|config| config.iu.max_unauthenticated = 64).idle(&[5]);
        rig.piggybacks = piggybacks;
        rig.notify(5);
        rig.rnc = 1;
        for _ in 0..100 {
            rig.is_served(rig.attach_request());
            rig.is_served(rig.service_request(ServiceType::PagingResponse));
        }
        assert_eq!(rig.sgsn.resources().connections, 32);
        assert_eq!(rig.served(), [false; 4]);
        rig.rnc = 0;
        assert_eq!(rig.served(), [true; 4]);
        rig.advance(seconds(30));
        assert_eq!(rig.sgsn.resources().connections, 0);
    }
}

#[test]
fn authenticated_connections_take_none_of_that_room() {
    let mut rig = Rig::with(|config| config.iu.max_unauthenticated = 3);
    rig.crowd(10);
    assert_eq!(rig.sgsn.census().connected, 10);
}

#[test]
fn changing_its_request_does_not_buy_a_phone_more_time() {
    let mut rig = Rig::new();
    let request = |number| AttachRequest::new(MobileIdentity::Ptmsi(Ptmsi(number)), AREAS[0]);
    rig.open(request(0));
    for number in 1..=3 {
        rig.advance(seconds(25));
        rig.send(request(number));
    }
    rig.advance(seconds(6));
    assert_eq!(rig.count("requests_abandoned"), 1);
}

#[test]
fn a_full_store_refuses_attaches_and_activations_and_serves_the_rest() {
    let mut rig = Rig::new().idle(&[5]);
    rig.sgsn.set_store_full(true);
    rig.open(rig.attach_request());
    rig.expect_back_off();
    rig.released();
    rig.wake(ServiceType::Data);
    rig.resume(&[5]);
    rig.activation_is_refused(6);
    assert_eq!(rig.count("shed_store_full"), 2);
    rig.sgsn.set_store_full(false);
    rig.activate(6);
    rig.finish();
}

#[test]
fn a_node_that_winds_down_finishes_what_is_in_flight_and_begins_nothing() {
    let mut rig = Rig::new().idle(&[5]);
    assert!(rig.sgsn.is_settled());
    let begun = rig.open(rig.service_request(ServiceType::Data));
    rig.input(Sgsn::wind_down);
    assert!(!rig.sgsn.is_settled());
    rig.admit();
    assert!(!rig.sgsn.is_settled());
    rig.set_up_rabs(&[5]);
    assert!(!rig.sgsn.is_settled());
    rig.expect_direct_tunnel(5);
    assert!(rig.sgsn.is_settled());

    rig.open(rig.attach_request());
    assert_eq!(rig.expect::<AttachReject>(), AttachReject::new(GmmCause::NETWORK_FAILURE));
    rig.released();
    rig.piggybacks = true;
    assert_eq!(rig.served(), [false; 4]);
    rig.connection = begun;
    rig.activation_is_refused(6);
    assert_eq!((rig.sgsn.is_settled(), rig.count("iu_overloads_sent")), (true, 0));
    rig.sleep();
    rig.notify(5);
    rig.advance(seconds(1));
    rig.quiet();
}
