//! What the receiver promises, tested on generated streams.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::config::{Config, Filling};
use super::packet::{Arrival, DropReason, PacketInfo, Succession, Timing};
use super::queue::{Entry, Fate, Item};
use super::receiver::Receiver;
use super::testing::*;

/// Any properties, in any circumstances.
fn config() -> impl Strategy<Value = Config> {
    let time = || {
        prop::option::of(prop_oneof![
            Just(0),
            (1..3000_u64).prop_map(|time| time * MS)
        ])
    };
    let filling = prop::sample::select(&[Filling::Nothing, Filling::Markers, Filling::Silence][..]);
    (time(), time(), time(), 0..200_u16, filling, any::<bool>()).prop_map(
        |(reorder_time, pause_wait, ssrc_timeout, max_reorder, filling, is_capture)| Config {
            reorder_time,
            pause_wait,
            ssrc_timeout,
            max_reorder,
            filling,
            is_capture,
            ..LIVE
        },
    )
}

/// A sender that does only what RTP time shows, and the milliseconds that it leaves out.
fn honest() -> impl Strategy<Value = (Sender, u64)> {
    prop::collection::vec((0..3_u8, 1..150_u64, 1..100_u64), 0..8).prop_map(|script| {
        let (mut sender, mut missing) = (Sender::new(), 0);
        sender.talk(3000);
        for (deed, length, talk) in script {
            match deed {
                0 => sender.lose(20 * length),
                1 => sender.silence(20 * length).mark(),
                _ => sender.press_key().silence(20 * length),
            };
            sender.talk(20 * talk);
            missing += 20 * length;
        }
        (sender, missing)
    })
}

/// A sender and a network that do anything.
fn wild() -> impl Strategy<Value = Sender> {
    let script = prop::collection::vec((0..11_u8, 1..3000_u64, 0..40_u64), 1..20);
    (script, any::<bool>()).prop_map(|(script, is_video)| {
        let mut sender = if is_video {
            Sender::video()
        } else {
            Sender::new()
        };
        sender.talk(400);
        for (deed, amount, talk) in script {
            let (last, places) = (sender.packets.len() - 1, amount as usize % 9 + 1);
            match deed {
                0 => sender.lose(amount),
                1 => sender.pause(amount),
                2 => sender.jump(amount as i32 * 3 - 4500),
                3 => sender.renumber(amount as i32 * 20 - 300),
                4 => sender.restart(),
                5 => sender.press_key(),
                6 => sender.reorder(last - places, places),
                7 => sender.duplicate(last - places, places),
                8 => sender.spike(amount, amount, 3),
                9 => sender.beside(sender.other(amount).restart().talk(amount)),
                _ => {
                    sender.next.payload_type ^= 1;
                    &mut sender
                }
            };
            sender.talk(20 * talk);
        }
        sender
    })
}

fn decisions(received: &Received) -> Vec<(usize, Fate, Succession, Option<Timing>)> {
    (received.entries.iter())
        .map(|entry| (entry.packet, entry.fate, entry.succession, entry.timing))
        .collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::with_cases(300) })]

    #[test]
    fn each_packet_leaves_once_or_has_a_reason_to_be_dropped(sender in wild(), config in config()) {
        let mut left = Vec::from_iter(sender.receive(config).entries.iter().map(|entry| entry.packet));
        left.sort_unstable();
        prop_assert!(left.into_iter().eq(0..sender.packets.len()));
    }

    #[test]
    fn a_clean_stream_is_unchanged(config in config(), ptime in 1..100_u64) {
        let received = Sender::every(ptime).talk(300 * ptime).receive(config);
        prop_assert!(received.forwarded().map(|entry| entry.packet).eq(0..300));
        prop_assert!(received.timings().skip(1).all(|timing| timing == Timing::default()));
        prop_assert_eq!(received.notices, []);
    }

    #[test]
    fn no_count_has_an_origin(sender in wild(), config in config(), seqnum: u16, timestamp: u32, time in 0..1_u64 << 62) {
        let mut moved = sender.clone();
        for info in &mut moved.packets {
            info.header.seqnum = info.header.seqnum.wrapping_add(seqnum);
            info.header.timestamp = info.header.timestamp.wrapping_add(timestamp);
            info.time += time;
        }
        prop_assert_eq!(decisions(&moved.receive(config)), decisions(&sender.receive(config)));
    }

    #[test]
    fn the_network_adds_nothing_and_stated_gaps_keep_their_length(
        (mut sender, missing) in honest(),
        spikes in prop::collection::vec((1000..20_000_u64, 100..5000_u64, 3..50_u64), 0..2),
        most_jitter in 0..90_u64,
    ) {
        sender.talk(10_000).delay(jitter(most_jitter));
        for (start, length, speed) in spikes {
            sender.spike(start, length, speed);
        }
        prop_assert_eq!(sender.added(), [missing; 3]);
    }

    #[test]
    fn pauses_and_restarts_keep_their_length(script in prop::collection::vec((any::<bool>(), 200..9000_u64, 5..200_u64), 1..10)) {
        let mut sender = Sender::new();
        sender.talk(100);
        for (restarts, pause, talk) in &script {
            if *restarts {
                sender.restart();
            }
            sender.pause(*pause).talk(20 * talk);
        }
        prop_assert_eq!(sender.added(), [script.iter().map(|(_, pause, _)| pause).sum::<u64>(); 3]);
    }

    #[test]
    fn a_source_that_sends_is_not_displaced(start in 100..3000_u64, length in 100..9000_u64, most_jitter in 0..15_u64) {
        let mut sender = Sender::new();
        let other = sender.other(start / 20 * 20 + 16).talk(length).clone();
        sender.talk(13_000).delay(jitter(most_jitter)).beside(&other);
        for received in ALL.map(|config| sender.receive(config)) {
            prop_assert_eq!((received.count(1), received.dropped(DropReason::OtherSource)), (650, other.packets.len()));
        }
    }

    #[test]
    fn live_no_packet_outwaits_the_latency_or_the_pause_wait(
        (mut sender, _) in honest(),
        pause in 0..3000_u64,
        most_jitter in 0..300_u64,
        config in config(),
    ) {
        let config = Config { is_capture: false, ..config };
        let received = sender.pause(pause).talk(4000).delay(jitter(most_jitter)).receive(config);
        for (entry, left_with) in received.entries.iter().zip(&received.left_with) {
            // It has left with the first packet after its wait, so the one before that was within it.
            let still_there = sender.packets[left_with.saturating_sub(1).max(entry.packet)].time;
            prop_assert!(still_there - entry.info.time <= config.pause_wait().max(config.latency()));
        }
    }

    #[test]
    fn events_keep_their_place((mut sender, _) in honest(), config in config(), every in 1..30_usize) {
        sender.pause(500).talk(1000);
        let (mut receiver, mut order) = (Receiver::default(), Vec::new());
        receiver.config = config;
        let mut take = |first: Option<Item<usize, usize>>, receiver: &mut Receiver<usize, usize>| {
            order.extend(first.into_iter().chain(std::iter::from_fn(|| receiver.poll())).map(|item| match item {
                Item::Packet(entry) => 2 * entry.packet,
                Item::Event(index) => 2 * index + 1,
            }));
        };
        for (index, info) in sender.packets.iter().enumerate() {
            let mut entry = Entry::new(index, PacketInfo { arrival: Arrival::Live(info.time), ..*info });
            let goes_on = receiver.push(&mut entry);
            if index % every == 0 {
                receiver.push_event(index);
            }
            take(goes_on.then_some(Item::Packet(entry)), &mut receiver);
        }
        receiver.drain();
        take(None, &mut receiver);
        let packets = sender.packets.len();
        prop_assert!(order.is_sorted() && order.len() == packets + packets.div_ceil(every));
    }
}
