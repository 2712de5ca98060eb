//! Emphasis and DV error codes (RFC 3190, sections 5 and 6).

use std::f64::consts::TAU;

use crate::support::pcm::*;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, payloads};
use crate::support::*;

#[test]
fn emphasis_travels_both_ways_and_is_absent_otherwise() {
    for encoding in ENCODINGS {
        let announced = |property: &str, field: &str| {
            Rig::new(
                &format!("rtp{encoding}pay emphasis={property}"),
                &(raw_caps(first_format(encoding), 48000, 2) + field),
            )
            .field("emphasis")
        };
        let (emphasized, present) = (",emphasis=(string)50-15", Some("50-15".to_owned()));
        assert_eq!(
            [announced("auto", ""), announced("none", emphasized)],
            [None, None]
        );
        assert_eq!(
            [announced("auto", emphasized), announced("50-15", "")],
            [present.clone(), present.clone()]
        );

        let passed = |properties: &str, field: &str| {
            Rig::new(
                &format!("rtp{encoding}depay {properties}"),
                &(rtp_caps(encoding, 48000, 2) + field),
            )
            .field("emphasis")
        };
        assert_eq!(
            [
                passed("", emphasized),
                passed("", ""),
                passed("de-emphasis=true", emphasized)
            ],
            [present, None, None]
        );
    }
}

#[test]
fn de_emphasis_filters_each_channel_at_the_streams_rate_across_packets() {
    for rate in [32000, 44100, 48000] {
        for step in [7, 40] {
            let tone = |index: usize| (TAU * f64::from(step) / 100.0 * index as f64).sin();
            // The tone on the left, silence on the right, in packets that end within a period.
            let samples: Vec<i32> = (0..1200)
                .flat_map(|index| [(tone(index) * 2e9) as i32, 0])
                .collect();
            let caps = rtp_caps("L24", rate, 2) + ",emphasis=(string)50-15";
            let rig = Rig::between(
                "rtpL24depay de-emphasis=true",
                &caps,
                "audio/x-raw,format=S32LE",
            );
            for (seq, packet) in samples.chunks(74).enumerate() {
                rig.receive([&Rtp::new(
                    seq as u16,
                    37 * seq as u32,
                    rate.into(),
                    &payload("L24", packet),
                )]);
            }
            let output: Vec<f64> = rig
                .bytes()
                .chunks(4)
                .map(|bytes| i32::from_le_bytes(bytes.try_into().unwrap()).into())
                .collect();
            assert!(output.iter().skip(1).step_by(2).all(|right| *right == 0.0));

            let power = output[400..]
                .iter()
                .map(|sample| (sample / 2e9).powi(2))
                .sum::<f64>()
                / 500.0;
            let omega = TAU * f64::from(rate * step) / 100.0;
            let analog = (1.0 + (omega * 15e-6).powi(2)) / (1.0 + (omega * 50e-6).powi(2));
            let error = 10.0 * (power / analog).log10();
            assert!(error.abs() < 0.1, "{error} dB at {step}% of {rate}");
        }
    }
}

#[test]
fn de_emphasis_leaves_a_stream_without_emphasis_alone() {
    let input = Rng(1).bytes(300);
    assert_eq!(
        Rig::new("rtpL24depay de-emphasis=true", &rtp_caps("L24", 48000, 2))
            .receive([&Rtp::new(0, 0, 48000, &input)])
            .bytes(),
        input
    );
}

#[test]
fn the_payloader_conceals_error_codes_from_their_neighbours_however_the_input_is_cut() {
    const ERROR: i32 = -32768;
    let left = [ERROR, 10, ERROR, 30, ERROR, ERROR, ERROR, -10, ERROR, ERROR];
    let concealed = [10, 10, 20, 30, 20, 10, 0, -10, -10, -10];
    let stereo = |left: [i32; 10]| small(left.into_iter().flat_map(|left| [left, 400]));
    for (encoding, cut) in ["L20", "DAT12"]
        .into_iter()
        .flat_map(|encoding| [1, 7, 100].map(|cut| (encoding, cut)))
    {
        let format = first_format(encoding);
        for (setting, expected, count) in [(true, concealed, 7), (false, left, 0)] {
            let rig = Rig::new(
                &format!("rtp{encoding}pay dv-error-codes={setting}"),
                &raw_caps(format, 32000, 2),
            );
            for piece in raw(format, &stereo(left)).chunks(cut) {
                rig.send(piece, None);
            }
            assert_eq!(
                payloads(&rig.eos().packets()),
                payload(encoding, &stereo(expected)),
                "{encoding} {cut}"
            );
            assert_eq!(rig.counter("concealed-samples"), count);
        }
    }
}

#[test]
fn a_long_run_of_error_codes_is_not_held_back() {
    let rig = Rig::new(
        "rtpDAT12pay dv-error-codes=true mtu=2000",
        &raw_caps("S16LE", 32000, 1),
    );
    let input = small([7].into_iter().chain([-32768; 1063]));
    assert_eq!(
        payloads(&rig.send(&raw("S16LE", &input), ms(0)).packets()),
        pack([7; 1000], 12)
    );
    assert_eq!(rig.latency(), ms(2));
}

#[test]
fn the_depayloader_makes_the_translations_of_section_6() {
    let translated = |encoding: &str, setting: bool, payload: Vec<u8>| {
        Rig::new(
            &format!("rtp{encoding}depay dv-error-codes={setting}"),
            &rtp_caps(encoding, 32000, 1),
        )
        .receive([&Rtp::new(0, 0, 32000, &payload)])
        .bytes()
    };
    assert_eq!(
        translated("DAT12", true, pack([0x800, 0x801, 0x7ff], 12)),
        raw("S16LE", &small([-32641, -32641, 32704]))
    );
    assert_eq!(
        translated("DAT12", false, pack([0x800], 12)),
        raw("S16LE", &small([-32705]))
    );
    assert_eq!(
        translated("L20", true, pack([0x80000, 0x8000f, 0x80010, 0x80011], 20)),
        pack([0x800100, 0x800100, 0x800100, 0x800110], 24)
    );
}

#[test]
fn emphasis_may_be_typed_without_its_type() {
    // A source fixates what the user typed.
    let typed = |text: String| {
        let mut typed = caps(&format!("{text},emphasis=50-15"));
        typed.fixate();
        typed.to_string()
    };
    assert_eq!(
        Rig::new("rtpL24depay", &typed(rtp_caps("L24", 48000, 2)))
            .field("emphasis")
            .unwrap(),
        "50-15"
    );
    assert_eq!(
        Rig::new("rtpL24pay", &typed(raw_caps("S24BE", 48000, 2)))
            .field("emphasis")
            .unwrap(),
        "50-15"
    );
    let chain = "rtpL24pay ! application/x-rtp,emphasis=50-15 ! rtpL24depay";
    assert_eq!(
        Rig::new(chain, &raw_caps("S24BE", 48000, 2))
            .field("emphasis")
            .unwrap(),
        "50-15"
    );
}
