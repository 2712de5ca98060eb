//! Tells which loudspeaker each channel of a payload is for. The order is implied by the number of
//! channels (RFC 3551, section 4.1), or named by `channel-order` as a DV order (RFC 3190, section 7)
//! or as groups of SMPTE ST 2110-30.

/// A loudspeaker. The variants are in the order in which raw audio interleaves them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Speaker {
    Left,
    Right,
    Centre,
    Lfe,
    RearLeft,
    RearRight,
    LeftOfCentre,
    RightOfCentre,
    RearCentre,
    SideLeft,
    SideRight,
}

use Speaker::*;

const DV_PREFIX: &str = "DV.";
const SMPTE_PREFIX: &str = "SMPTE2110.";
/// The most channels in one of ST 2110-30's undefined groups, `U01` to `U64`.
const MAX_UNDEFINED_GROUP: usize = 64;

/// RFC 3551's orders for two to six channels.
const IMPLICIT_ORDERS: [&[Speaker]; 5] = [
    &[Left, Right],
    &[Left, Right, Centre],
    &[Left, Centre, Right, RearCentre],
    &[Left, Right, Centre, RearLeft, RearRight],
    &[Left, LeftOfCentre, Centre, Right, RightOfCentre, RearCentre],
];

const SURROUND_7_1: &[Speaker] = &[
    Left, Right, Centre, Lfe, SideLeft, SideRight, RearLeft, RearRight,
];

/// The orders that consist of loudspeakers, in the order of a sender's choice. 7.1 has two names
/// for one sequence, and ST 2110-30's is the one that equipment knows.
const SPEAKER_ORDERS: [(&str, &[Speaker]); 10] = [
    ("DV.LRLsRs", &[Left, Right, RearLeft, RearRight]),
    ("DV.LRCS", &[Left, Right, Centre, RearCentre]),
    ("DV.LRCWo", &[Left, Right, Centre, Lfe]),
    ("DV.LRLsRsC", &[Left, Right, RearLeft, RearRight, Centre]),
    (
        "DV.LRLsRsCS",
        &[Left, Right, RearLeft, RearRight, Centre, RearCentre],
    ),
    (
        "DV.LRCWoLsRsLcRc",
        &[
            Left,
            Right,
            Centre,
            Lfe,
            RearLeft,
            RearRight,
            LeftOfCentre,
            RightOfCentre,
        ],
    ),
    ("SMPTE2110.(ST)", &[Left, Right]),
    (
        "SMPTE2110.(51)",
        &[Left, Right, Centre, Lfe, RearLeft, RearRight],
    ),
    ("SMPTE2110.(71)", SURROUND_7_1),
    ("DV.LRCWoLs1Rs1Ls2Rs2", SURROUND_7_1),
];

/// The DV orders that hold mixed-down channels, each with its channel count.
const DV_MATRIX_ORDERS: [(&str, usize); 2] =
    [("DV.LmixRmixTWoQ1Q2", 6), ("DV.LRCWoLsRsLmixRmix", 8)];

/// ST 2110-30's symbols for groups, each with its channel count.
const SMPTE_GROUPS: [(&str, usize); 8] = [
    ("M", 1),
    ("DM", 2),
    ("ST", 2),
    ("LTRT", 2),
    ("51", 6),
    ("71", 8),
    ("222", 24),
    ("SGRP", 4),
];

/// What a value of `channel-order` means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Speakers(&'static [Speaker]),
    /// This many channels, which are not simply one set of loudspeakers.
    Unpositioned(usize),
    /// `<convention>.<order>` in a convention that we do not know.
    Foreign,
    Invalid,
}

impl Order {
    pub fn parse(text: &str) -> Self {
        let text = canonical(text);
        if let Some(speakers) = look_up(&SPEAKER_ORDERS, &text) {
            Self::Speakers(speakers)
        } else if let Some(channels) = look_up(&DV_MATRIX_ORDERS, &text) {
            Self::Unpositioned(channels)
        } else if let Some(groups) = text.strip_prefix(SMPTE_PREFIX) {
            smpte_channels(groups).map_or(Self::Invalid, Self::Unpositioned)
        } else if text.contains('.') && !text.starts_with(DV_PREFIX) {
            Self::Foreign
        } else {
            Self::Invalid
        }
    }

    pub fn channels(self) -> Option<usize> {
        match self {
            Self::Speakers(speakers) => Some(speakers.len()),
            Self::Unpositioned(channels) => Some(channels),
            Self::Foreign | Self::Invalid => None,
        }
    }
}

/// The form in which orders are compared: letter case and white space make no difference.
pub fn canonical(text: &str) -> String {
    text.replace(char::is_whitespace, "").to_ascii_uppercase()
}

pub fn dv_names() -> impl Iterator<Item = &'static str> {
    (SPEAKER_ORDERS.iter().map(|(name, _)| *name))
        .chain(DV_MATRIX_ORDERS.iter().map(|(name, _)| *name))
        .filter(|name| name.starts_with(DV_PREFIX))
}

fn look_up<T: Copy>(table: &[(&str, T)], text: &str) -> Option<T> {
    let (_, meaning) = table
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(text))?;
    Some(*meaning)
}

fn smpte_channels(groups: &str) -> Option<usize> {
    let undefined = |group: &str| {
        let digits = group.strip_prefix('U').filter(|digits| digits.len() <= 2)?;
        digits
            .parse()
            .ok()
            .filter(|count| (1..=MAX_UNDEFINED_GROUP).contains(count))
    };
    (groups.strip_prefix('(')?.strip_suffix(')')?.split(','))
        .map(|group| look_up(&SMPTE_GROUPS, group).or_else(|| undefined(group)))
        .sum()
}

/// The order of a stream without the parameter, if it has two to six channels.
pub fn implicit(channels: usize) -> Option<&'static [Speaker]> {
    IMPLICIT_ORDERS
        .into_iter()
        .find(|order| order.len() == channels)
}

/// For each channel of `order`, its index in `layout`, if the two have the same loudspeakers.
pub fn raw_channels(order: &[Speaker], layout: &[Speaker]) -> Option<Vec<usize>> {
    let index_of = |speaker: Speaker| layout.iter().position(|other| *other == speaker);
    // A single surround pair is called "rear" in some layouts and "side" in others.
    let side_for_rear = |speaker: Speaker| match speaker {
        RearLeft if !order.contains(&SideLeft) => index_of(SideLeft),
        RearRight if !order.contains(&SideRight) => index_of(SideRight),
        _ => None,
    };
    if order.len() != layout.len() {
        return None;
    }
    (order.iter())
        .map(|&speaker| index_of(speaker).or_else(|| side_for_rear(speaker)))
        .collect()
}

/// How a sender arranges and labels its channels.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Arrangement {
    /// The value of `channel-order`, if one is needed.
    pub name: Option<String>,
    /// For each channel on the wire, its index in a raw frame. Empty keeps the input order.
    pub raw_channels: Vec<usize>,
}

impl Arrangement {
    /// The arrangement for a receiver that names none. `layout` is empty if the channels are
    /// unpositioned, or at positions that no order has.
    pub fn choose(channels: usize, layout: &[Speaker]) -> Self {
        // RFC 3190, section 7: up to three channels, the parameter MUST NOT be included.
        if channels <= 3 {
            return Self::default();
        }
        let implicit = implicit(channels).map(|order| (None, order));
        let named = SPEAKER_ORDERS.map(|(name, order)| (Some(name), order));
        (implicit.into_iter().chain(named))
            .find_map(|(name, order)| {
                Some(Self {
                    raw_channels: raw_channels(order, layout)?,
                    name: name.map(str::to_owned),
                })
            })
            .unwrap_or_else(|| Self::in_input_order(undefined_groups(channels)))
    }

    /// The arrangement for an ST 2110-30 receiver, which takes channels without a name as
    /// undefined.
    pub fn choose_smpte(channels: usize, layout: &[Speaker]) -> Self {
        if channels == 1 {
            return Self::in_input_order(format!("{SMPTE_PREFIX}(M)"));
        }
        (SPEAKER_ORDERS.iter().filter(|(name, _)| is_smpte(name)))
            .find_map(|(name, order)| {
                Some(Self {
                    raw_channels: raw_channels(order, layout)?,
                    name: Some((*name).to_owned()),
                })
            })
            .unwrap_or_else(|| Self::in_input_order(undefined_groups(channels)))
    }

    fn in_input_order(name: String) -> Self {
        Self {
            name: Some(name),
            raw_channels: Vec::new(),
        }
    }
}

pub fn is_smpte(name: &str) -> bool {
    canonical(name).starts_with(SMPTE_PREFIX)
}

/// ST 2110-30's name for channels with no defined meaning, such as `SMPTE2110.(U08)`.
pub fn undefined_groups(channels: usize) -> String {
    let groups: Vec<String> = (0..channels)
        .step_by(MAX_UNDEFINED_GROUP)
        .map(|first| format!("U{:02}", (channels - first).min(MAX_UNDEFINED_GROUP)))
        .collect();
    format!("{SMPTE_PREFIX}({})", groups.join(","))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_order_gives_its_number_of_channels_in_any_letter_case() {
        for (name, channels) in [
            ("DV.LRCS", Some(4)),
            ("dv.lmixrmixtwoq1q2", Some(6)),
            ("SMPTE2110.(51, ST)", Some(8)),
            ("smpte2110.(M,222,U64)", Some(89)),
            ("SMPTE2110.(U65)", None),
            ("SMPTE2110.()", None),
            ("DV.LR", None),
            ("SVIP.(ST)", None),
        ] {
            assert_eq!(Order::parse(name).channels(), channels, "{name}");
        }
    }

    #[test]
    fn more_than_64_undefined_channels_make_several_groups() {
        assert_eq!(undefined_groups(3), "SMPTE2110.(U03)");
        assert_eq!(undefined_groups(130), "SMPTE2110.(U64,U64,U02)");
    }
}
