//! The parser that `S4GW_FUZZ_PARSER` names. What it decodes must survive being encoded again.

#![no_main]

mod headers;
mod journal;
mod seeds;

use std::{env, hint::black_box, sync::LazyLock};

use s4gw_trace::describe;
use s4gw_wire::{Teid, gsup, gtpu, gtpv1, gtpv2, m3ua, nas, pco, ranap, sccp};

type Check = fn(&[u8]);

static PARSER: LazyLock<Check> = LazyLock::new(|| {
    let (check, seeds): (Check, _) = match env::var("S4GW_FUZZ_PARSER").as_deref() {
        Ok("nas") => (nas, seeds::nas()),
        Ok("ranap") => (ranap, seeds::ranap()),
        Ok("m3ua") => (m3ua, seeds::m3ua()),
        Ok("sccp") => (sccp, seeds::sccp()),
        Ok("gtpv2") => (gtpv2, seeds::gtpv2()),
        Ok("gtpv1") => (gtpv1, seeds::gtpv1()),
        Ok("gtpu") => (gtpu, seeds::gtpu()),
        Ok("gsup") => (gsup, seeds::gsup()),
        Ok("pco") => (pco, seeds::pco()),
        Ok("headers") => (headers::check, headers::seeds()),
        Ok("journal") => (journal::check, journal::seeds()),
        other => panic!("S4GW_FUZZ_PARSER names no parser: {other:?}"),
    };
    s4gw_fuzz::sow(seeds);
    check
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&PARSER), |input: &[u8]| PARSER(input));

/// Keeps the compiler from leaving out a call that only has to return.
fn returns<T>(outcome: T) {
    black_box(outcome);
}

fn nas(octets: &[u8]) {
    for direction in [nas::Direction::Uplink, nas::Direction::Downlink] {
        returns(describe::nas::describe(octets, Some(direction)));
        if let Ok(message) = nas::Message::decode(octets, direction) {
            assert_eq!(nas::Message::decode(&message.encode(), direction), Ok(message));
        }
    }
}

/// A value from a later release is not kept, so only the kind of message has to survive.
fn ranap(octets: &[u8]) {
    returns(describe::ranap::describe(octets));
    let ranap::Received { message, report } = ranap::Received::decode(octets);
    let peeked = ranap::InitialUeMessage::peek_nas(octets);
    if let Ok(ranap::Message::InitialUeMessage(initial)) = &message {
        assert_eq!(peeked, Some(&initial.nas[..]));
    }
    for message in message.into_iter().chain(report.map(ranap::Message::from)) {
        let again = ranap::Message::decode(&message.encode());
        assert_eq!(again.map(|again| again.header()), Ok(message.header()), "{message:?}");
    }
}

fn m3ua(octets: &[u8]) {
    returns(describe::m3ua::describe(octets));
    returns(m3ua::split_frame(&mut &*octets));
    if let Ok(message) = m3ua::Message::decode(octets) {
        assert_eq!(m3ua::Message::decode(&message.encode()), Ok(message));
    }
}

fn sccp(octets: &[u8]) {
    returns(describe::m3ua::describe(&seeds::in_m3ua(octets)));
    // Parts may overlap in what is received, and be too long for their pointers once laid apart.
    if let Ok(message) = sccp::Message::decode(octets)
        && let Ok(again) = message.encode()
    {
        assert_eq!(sccp::Message::decode(&again), Ok(message));
    }
    if let Ok(message) = sccp::Management::decode(octets) {
        assert_eq!(sccp::Management::decode(&message.encode()), Ok(message));
    }
}

fn gtpv2(octets: &[u8]) {
    returns(describe::gtpv2c::describe(octets));
    if let Ok((_, message)) = gtpv2::decode(octets) {
        assert_eq!(gtpv2::decode(&message.encode(Teid(1), 1)).map(|it| it.1), Ok(message));
    }
}

fn gtpv1(octets: &[u8]) {
    returns(describe::gtpv1c::describe(octets));
    for sender in [gtpv1::Gsn::Sgsn, gtpv1::Gsn::Ggsn] {
        if let Ok((_, message)) = gtpv1::decode(octets, sender) {
            let again = gtpv1::decode(&message.encode(Teid(1), 1), sender);
            assert_eq!(again.map(|it| it.1), Ok(message));
        }
    }
}

fn gtpu(octets: &[u8]) {
    let mut describer = describe::gtpu::Describer::default();
    // The pieces are a series of packets, which may be fragments of one datagram.
    octets.chunks(64).chain([octets]).for_each(|packet| returns(describer.describe(packet)));
    let Ok(packet) = gtpu::Packet::parse(octets) else { return };
    assert!(octets[packet.header_len..].starts_with(packet.payload));
    if let Ok(Some(signalling)) = packet.signalling() {
        let again = signalling.encode();
        assert_eq!(gtpu::Packet::parse(&again).unwrap().signalling(), Ok(Some(signalling)));
    }
}

fn gsup(octets: &[u8]) {
    returns(describe::gsup::describe(octets));
    assert!(gsup::without_keys(octets).len() <= octets.len());
    if let Ok(message) = gsup::Message::decode(octets) {
        assert_eq!(gsup::Message::decode(&message.encode()), Ok(message));
    }
    if let Some((packet, _)) = gsup::ipa::Packet::split(octets) {
        let mut again = Vec::new();
        packet.encode(&mut again);
        assert!(gsup::ipa::Packet::split(&again) == Some((packet, &[])));
    }
}

fn pco(octets: &[u8]) {
    returns(pco::Answer::decode(octets));
    let (request, answer) = (pco::Request::decode(octets), seeds::pco_answer());
    assert_eq!(pco::Request::decode(&request.encode()), request);
    let told = pco::Answer::decode(&answer.encode(&request));
    assert!(told.dns.iter().all(|server| answer.dns.contains(server)));
}
