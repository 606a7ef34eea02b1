//! RANAP, against Wireshark, pycrate and public messages.

mod iu;

use iu::{Sample, sample, unhex};
use proptest::prelude::*;
use s4gw_wire::{
    BitRate, BitRates, Key, Lai, Nsapi, PdpType, Plmn, Ptmsi, Rai, Sai, Teid, TunnelEndpoint,
    ranap::*,
};

const LAI: Lai = Lai { plmn: Plmn([0x00, 0xf1, 0x10]), lac: 0x1234 };
const RAI: Rai = Rai { lai: LAI, rac: 7 };
const SAI: Sai = Sai { lai: LAI, sac: 0x5678 };
const NODE: GlobalId = GlobalId { plmn: LAI.plmn, id: 4095 };
const GMM_STATUS: [u8; 3] = [0x08, 0x20, 0x6f];

fn kbps(downlink: u64, uplink: u64) -> BitRates {
    BitRates { uplink: BitRate::from_kbps(uplink), downlink: BitRate::from_kbps(downlink) }
}

fn transport(address: &str, format: AddressFormat) -> Transport {
    Transport::new(
        TunnelEndpoint { address: address.parse().unwrap(), teid: Teid(0x1122_3344) },
        format,
    )
}

fn assignment(parameters: RabParameters) -> RabAssignmentRequest {
    let setup = vec![RabSetup { parameters: Some(parameters), ..RabSetup::modify(Nsapi::FIRST) }];
    RabAssignmentRequest { setup, ..Default::default() }
}

fn rab_samples() -> Vec<Sample<Message>> {
    let interactive = TrafficClass::Interactive { priority: 2, signalling: true };
    let arp =
        Some(Arp { priority: 9, may_preempt: true, preemptable: false, queuing_allowed: true });
    let first = RabParameters { arp, ..RabParameters::new(interactive, kbps(384, 64)) };
    let background = |down, up| RabParameters::new(TrafficClass::Background, kbps(down, up));
    let guarantee = |bit_rate, speech| Guarantee { bit_rate, transfer_delay_ms: 300, speech };
    let speech = RabParameters {
        delivery_order: true,
        sdu: SduParameters {
            error_ratio: None,
            residual_bit_error_ratio: Ratio { mantissa: 6, exponent: 8 },
            erroneous_sdus: ErroneousSdus::NotDetected,
        },
        ..RabParameters::new(
            TrafficClass::Conversational(guarantee(kbps(12, 12), true)),
            kbps(64, 64),
        )
    };
    let streaming =
        |rates, max| RabParameters::new(TrafficClass::Streaming(guarantee(rates, false)), max);
    let assigned =
        Some(AssignedRates { max: Some(kbps(42_000, 5_000)), guaranteed: Some(kbps(8, 0)) });
    let nsap = transport("192.0.2.1", AddressFormat::Nsap);
    vec![
        sample(
            RabAssignmentRequest {
                setup: vec![RabSetup::new(
                    Nsapi::FIRST,
                    first,
                    transport("192.0.2.1", AddressFormat::Raw),
                    PdpType::Ipv4,
                )],
                release: vec![RabCause::new(RabId(6), Cause::NORMAL_RELEASE)],
                ue_ambr: Some(kbps(100_000, 50)),
            },
            "procedureCode=0 rAB_ID=05,06 trafficClass=2 MaxBitrate=384000,64000 maxSDU_Size=12000 \
             trafficHandlingPriority=2 priorityLevel=9 transportLayerAddress_ipv4=192.0.2.1 \
             gTP_TEI=0x11223344 PDP_Type=3 nAS=83 uE_AggregateMaximumBitRateDownlink=100000000",
            "rAB-AsymmetryIndicator=asymmetric-bidirectional userPlaneMode=transparent-mode \
             uP-ModeVersions=0001 pre-emptionCapability=may-trigger-pre-emption mantissa=1,1 \
             pre-emptionVulnerability=not-pre-emptable queuingAllowed=queueing-allowed exponent=5,4 \
             deliveryOrder=delivery-order-not-requested deliveryOfErroneousSDU=no \
             relocationRequirement=none dataVolumeReportingIndication=do-not-report \
             extensionValue=signalling uE-AggregateMaximumBitRateUplink=50000",
        ),
        sample(
            RabAssignmentRequest {
                setup: vec![
                    RabSetup::new(
                        RabId(7),
                        speech,
                        transport("2001:db8::1", AddressFormat::Raw),
                        PdpType::Ipv6,
                    ),
                    RabSetup {
                        negotiable: true,
                        ..RabSetup::new(RabId(15), background(64, 0), nsap, PdpType::Ipv4v6)
                    },
                ],
                ..Default::default()
            },
            "rAB_ID=07,0f trafficClass=0,3 MaxBitrate=64000,64000 GuaranteedBitrate=12000 transferDelay=300 \
             transportLayerAddress_ipv6=2001:db8::1 nsap.ipv4_addr=192.0.2.1 PDP_Type=4,0 PDP_Type_extension=0 \
             altMaxBitrateType=0",
            "rAB-AsymmetryIndicator=symmetric-bidirectional,asymmetric-unidirectional-downlink \
             sourceStatisticsDescriptor=speech deliveryOfErroneousSDU=no-error-detection-consideration,no \
             altMaxBitrateType=unspecified",
        ),
        sample(
            assignment(background(0, 16_000)),
            "rAB_AsymmetryIndicator=2 MaxBitrate=16000000 ExtendedMaxBitrate=",
            "id=54,53",
        ),
        sample(
            assignment(background(42_000, 8_000)),
            "MaxBitrate=16000000,8000000 ExtendedMaxBitrate=42000000",
            "extensionValue=42000000",
        ),
        sample(
            assignment(background(8_000, 23_000)),
            "MaxBitrate=8000000,16000000 SupportedBitrate=8000000,23000000",
            "extensionValue=8000000,23000000",
        ),
        sample(
            assignment(streaming(kbps(20_000, 17_000), kbps(256_000, 23_000))),
            "trafficClass=1 ExtendedGuaranteedBitrate=20000000,17000000 ExtendedMaxBitrate=256000000,23000000",
            "guaranteedBitRate=16000000,16000000 sourceStatisticsDescriptor=unknown",
        ),
        sample(
            assignment(streaming(kbps(300_000, 1), kbps(1_000_000, 1))),
            "id=54,53,219,218 SupportedBitrate=1000000000,1000,300000000,1000",
            "maxBitrate=16000000,1000",
        ),
        sample(
            RabAssignmentResponse {
                established: vec![
                    RabEstablished { assigned, ..RabEstablished::new(RabId(5), Some(nsap)) },
                    RabEstablished::new(RabId(6), None),
                ],
                released: vec![RabId(7)],
                queued: vec![RabId(8)],
                failed: vec![RabCause::new(RabId(9), Cause::GTP_RESOURCES_UNAVAILABLE)],
                release_failed: vec![RabCause::new(RabId(10), Cause::INVALID_RAB_ID)],
                diagnostics: None,
            },
            "RANAP_PDU=3 id=52,51,90,175,51,43,42,38,37,35,34,39,34 rAB_ID=05,06,07,08,09,0a \
             gTP_TEI=0x11223344 radioNetworkExtension=263 radioNetwork=30 ExtendedMaxBitrate=42000000",
            "assMaxBitrateInf=16000000,5000000 assGuaranteedBitRateInf=8000,0 radioNetworkExtension=263",
        ),
        sample(
            RabReleaseRequest::new(vec![RabCause::new(RabId(5), Cause::USER_INACTIVITY)]),
            "procedureCode=10 rAB_ID=05 radioNetwork=16",
            "rAB-ID=05 radioNetwork=16",
        ),
    ]
}

fn samples() -> Vec<Sample<Message>> {
    let imsi = "001010123456789".parse().unwrap();
    let integrity = Protection {
        algorithms: vec![IntegrityAlgorithm::UIA2, IntegrityAlgorithm::UIA1],
        key: Key::new([0x11; 16]),
    };
    let encryption =
        Some(Protection { algorithms: vec![EncryptionAlgorithm::UEA1], key: Key::new([0x22; 16]) });
    let ids = vec![SignallingConnectionId(0x01_0203), SignallingConnectionId(0xff_ffff)];
    let ie = IeDiagnostic {
        criticality: Criticality::Notify,
        id: 999,
        repetition: Some(1),
        error: Some(TypeOfError::Missing),
        within: vec![52, 51],
    };
    let header = Header { kind: PduKind::Outcome, procedure: 0, criticality: Criticality::Reject };
    let diagnostics = Some(CriticalityDiagnostics { ies: vec![ie], ..header.into() });
    let (rnc, cn) = (Some(NODE), Some(GlobalId { id: 12, ..NODE }));
    let mut samples = vec![
        sample(
            IuReleaseRequest::new(Cause::RADIO_CONNECTION_WITH_UE_LOST),
            "procedureCode=11 radioNetwork=46",
            "radioNetwork=46",
        ),
        sample(
            IuReleaseCommand::new(Cause::NORMAL_RELEASE),
            "procedureCode=1 nAS=83",
            "nAS=83 criticality=reject,ignore",
        ),
        sample(IuReleaseComplete::new(), "RANAP_PDU=1 procedureCode=1", "procedureCode=1"),
        sample(
            Paging {
                cause: Some(PagingCause::HighPrioritySignalling),
                drx: Some(8),
                cn,
                ..Paging::in_area(imsi, Some(Ptmsi(0xc000_0001)), RAI)
            },
            "procedureCode=14 CN_DomainIndicator=1 e212.imsi=001010123456789 lAC=4660 rAC=7 PagingCause=5 DRX_CycleLengthCoefficient=8 cN_ID=12",
            "p-TMSI=c0000001 lAC=1234 rAC=07 value=ps-domain,terminating-high-priority-signalling,8",
        ),
        sample(
            CommonId::new(imsi),
            "procedureCode=15 e212.imsi=001010123456789",
            "iMSI=00010121436587f9",
        ),
        sample(
            SecurityModeCommand {
                encryption,
                ..SecurityModeCommand::new(integrity, KeyStatus::New)
            },
            "procedureCode=6 IntegrityProtectionAlgorithm=1,0 EncryptionAlgorithm=1 KeyStatus=1",
            "key=11111111111111111111111111111111,22222222222222222222222222222222 value=new",
        ),
        sample(
            SecurityModeComplete {
                encryption: Some(EncryptionAlgorithm::UEA2),
                ..SecurityModeComplete::new(IntegrityAlgorithm::UIA2)
            },
            "ChosenIntegrityProtectionAlgorithm=1 ChosenEncryptionAlgorithm=2",
            "value=1,2",
        ),
        sample(
            SecurityModeReject::new(Cause::REQUESTED_ALGORITHMS_NOT_SUPPORTED),
            "RANAP_PDU=2 radioNetwork=12",
            "radioNetwork=12",
        ),
        sample(
            InitialUeMessage {
                selected_plmn: Some(LAI.plmn),
                imsi: Some(imsi),
                extended_rnc_id: Some(5000),
                csg_id: Some(0x7ff_fffe),
                cell_access_mode: Some(CellAccessMode::Hybrid),
                higher_bit_rates: Some(HigherBitRates::NotAllowed),
                ..InitialUeMessage::new(RAI, SAI, GMM_STATUS.into(), ids[0], NODE)
            },
            "procedureCode=19 lAC=4660,4660 RAC=7 sAC=22136 rNC_ID=4095 ExtendedRNC_ID=5000 gsm_a.gm.gmm.cause=111",
            "value=ps-domain,07,08206f,010203 extensionValue=00f110,5000,ffffffc0,hybrid,not-allowed",
        ),
        sample(
            DirectTransfer::downlink(GMM_STATUS.into()),
            "procedureCode=20 SAPI=0 NAS_PDU=08206f",
            "value=08206f,sapi-0",
        ),
        sample(
            DirectTransfer::uplink(GMM_STATUS.into(), RAI, SAI),
            "id=16,15,55,58 sAC=22136",
            "lAC=1234,1234 sAC=5678",
        ),
        sample(
            Overload { steps: Some(16), domain: Some(Domain::Ps), ..Overload::new() },
            "procedureCode=21 NumberOfSteps=16 CN_DomainIndicator=1",
            "value=16 extensionValue=ps-domain",
        ),
        sample(
            Reset { cn, ..Reset::new(Cause::OM_INTERVENTION) },
            "procedureCode=9 misc=113 CN_DomainIndicator=1 cN_ID=12",
            "misc=113 cN-ID=12",
        ),
        sample(
            ResetAcknowledge { rnc, ..ResetAcknowledge::new() },
            "RANAP_PDU=1 procedureCode=9 rNC_ID=4095",
            "rNC-ID=4095",
        ),
        sample(
            ErrorIndication {
                cause: Some(Cause::SEMANTIC_ERROR),
                diagnostics,
                ..ErrorIndication::new()
            },
            "procedureCode=22,0 protocol=98 triggeringMessage=3 iECriticality=2 iE_ID=999,52,51 TypeOfError=1",
            "iE-ID=52,51,999 repetitionNumber=1 procedureCriticality=reject extensionValue=missing",
        ),
        sample(
            ResetResource::new(Cause::SIGNALLING_TRANSPORT_RESOURCE_FAILURE, ids.clone()),
            "procedureCode=27 transmissionNetwork=65 iuSigConId=010203,ffffff",
            "iuSigConId=010203,ffffff",
        ),
        sample(
            ResetResourceAcknowledge::new(ids),
            "RANAP_PDU=1 procedureCode=27 iuSigConId=010203,ffffff",
            "iuSigConId=010203,ffffff",
        ),
    ];
    samples.extend(rab_samples());
    samples
}

fn encoded() -> Vec<Vec<u8>> {
    samples().iter().map(|sample| sample.message.encode()).collect()
}

#[test]
fn wireshark_reads_every_message_type() {
    iu::assert_tshark_reads("ranap", &samples(), &encoded());
}

#[test]
fn pycrate_reads_every_message_type() {
    iu::assert_pycrate_reads("ranap", &samples(), &encoded());
}

#[test]
fn every_message_type_survives_a_round_trip() {
    for Sample { message, .. } in samples() {
        assert_eq!(
            Received::decode(&message.encode()),
            Received { message: Ok(message), report: None }
        );
    }
}

#[test]
fn public_messages_are_accepted_without_complaint_and_keep_their_meaning() {
    let Some(vectors) = s4gw_testkit::vectors("ranap") else { return };
    for vector in vectors {
        let received = Received::decode(&vector.octets);
        assert_eq!(received.report, None, "{}", vector.source);
        let message = received.message.unwrap();
        let first = message.nas().filter(|_| matches!(message, Message::InitialUeMessage(_)));
        assert_eq!(InitialUeMessage::peek_nas(&vector.octets), first, "{}", vector.source);
        assert_eq!(Message::decode(&message.encode()), Ok(message));
    }
}

#[test]
fn an_operators_42_megabits_are_read_from_the_extended_list() {
    let Some(vectors) = s4gw_testkit::vectors("ranap") else { return };
    let vector =
        vectors.iter().find(|vector| vector.expect["max_bitrate"][0] == 16_000_000).unwrap();
    let Ok(Message::RabAssignmentRequest(request)) = Message::decode(&vector.octets) else {
        panic!()
    };
    assert_eq!(request.setup[0].parameters.unwrap().max_bit_rate, kbps(42_000, 8_000));
}

#[test]
fn rates_beyond_the_ies_are_sent_as_the_nearest_within() {
    for (asked, sent) in [
        (kbps(u64::MAX, 5), kbps(1_000_000, 5)),
        (kbps(0, 0), BitRates { uplink: BitRate::from_bps(1), downlink: BitRate::from_bps(1) }),
    ] {
        let [asked, sent] = [asked, sent].map(|rates| {
            Message::from(assignment(RabParameters::new(TrafficClass::Background, rates)))
        });
        assert_eq!(Message::decode(&asked.encode()), Ok(sent));
    }
}

#[test]
fn transport_addresses_of_4_7_16_and_20_octets_are_understood() {
    let v6 = "20010db8000000000000000000000001";
    for (hex, ip) in [
        ("c0000201", Some("192.0.2.1")),
        ("35000101", Some("53.0.1.1")),
        ("350001 c0000201", Some("192.0.2.1")),
        (&format!("350001 c0000201 {:026}", 0), Some("192.0.2.1")),
        (v6, Some("2001:db8::1")),
        (&format!("350000 {v6} 00"), Some("2001:db8::1")),
        ("350000 c0000201", None),
        (&format!("450001 {v6} 00"), None),
        ("35", None),
    ] {
        let address = TransportAddress::from_octets(&unhex(hex)).unwrap();
        assert_eq!(address.ip(), ip.map(|ip| ip.parse().unwrap()), "{hex}");
    }
    assert_eq!(
        transport("2001:db8::1", AddressFormat::Nsap).address.octets(),
        unhex(&format!("350000 {v6} 00"))
    );
}

#[test]
fn every_cause_survives_a_round_trip_and_can_be_shown() {
    for cause in (0..1000).filter_map(Cause::new) {
        let message = Message::from(IuReleaseCommand::new(cause));
        assert_eq!(Message::decode(&message.encode()), Ok(message));
    }
    assert_eq!(Cause::NO_REMAINING_RAB.to_string(), "no remaining RAB");
    assert_eq!(Cause::new(200).unwrap().to_string(), "cause 200");
}

#[test]
fn long_values_get_long_lengths_and_fragments() {
    let transfer = |length| Message::from(DirectTransfer::new(vec![0xab; length]));
    for length in [0, 126, 127, 128, 16_000] {
        assert_eq!(Message::decode(&transfer(length).encode()), Ok(transfer(length)));
    }
    let fragmented = transfer(20_000).encode();
    assert_eq!(Message::decode(&fragmented), Err(Error::TransferSyntax));
    let Some(readings) = s4gw_testkit::pycrate::decode("ranap", &[fragmented]) else { return };
    assert_eq!(
        readings[0]["initiatingMessage"]["value"]["protocolIEs"][0]["value"],
        "ab".repeat(20_000)
    );
}

proptest! {
    #![proptest_config(iu::seeded())]

    #[test]
    fn any_octets_give_a_message_or_a_report_that_can_be_sent(octets in iu::hostile(encoded())) {
        let Received { message, report } = Received::decode(&octets);
        Outline::of(&octets);
        let peeked = InitialUeMessage::peek_nas(&octets);
        if let Ok(Message::InitialUeMessage(initial)) = &message {
            prop_assert_eq!(peeked, Some(&initial.nas[..]));
        }
        for message in message.into_iter().chain(report.map(Message::from)) {
            let again = Message::decode(&message.encode());
            prop_assert_eq!(again.map(|again| again.header()), Ok(message.header()));
        }
    }

    #[test]
    fn any_rates_in_range_survive_a_round_trip(rates in [1..300_000_u64, 1..30_000, 1..300_000, 1..30_000]) {
        let guarantee = Guarantee { bit_rate: kbps(rates[0], rates[1]), transfer_delay_ms: 0, speech: false };
        let parameters = RabParameters::new(TrafficClass::Streaming(guarantee), kbps(rates[2], rates[3]));
        let message = Message::from(assignment(parameters));
        prop_assert_eq!(Message::decode(&message.encode()), Ok(message));
    }
}
