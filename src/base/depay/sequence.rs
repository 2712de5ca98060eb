//! Follows SSRCs and sequence numbers, to tell a loss from a new sender (RFC 3550, section 5.1).

/// How a packet relates to the last one of its payload type.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Succession {
    /// The first packet of the stream, or of another SSRC.
    NewSource,
    /// The numbers went far back: the sender has started again, or half of all numbers went
    /// missing. The base class drops duplicates and stragglers, which go back only a little.
    Renumbered,
    Next,
    /// This many packets are missing. Their payload type is unknown.
    AfterLoss(u32),
}

#[derive(Debug, Default)]
pub struct Sequence {
    /// The SSRC and the number of the last packet.
    last: Option<(u32, u16)>,
    /// How many numbers went missing among the packets of other types, since the last of the
    /// stream's own.
    missing: u32,
}

impl Sequence {
    pub fn follow(&mut self, ssrc: u32, number: u16) -> Succession {
        let missing = std::mem::take(&mut self.missing);
        match self.last.replace((ssrc, number)) {
            Some((last_ssrc, last)) if last_ssrc == ssrc => match between(last, number) {
                None => Succession::Renumbered,
                Some(0) if missing == 0 => Succession::Next,
                Some(more) => Succession::AfterLoss(missing.saturating_add(more)),
            },
            _ => Succession::NewSource,
        }
    }

    /// Notes a packet of another payload type. Key presses and comfort noise take their numbers
    /// from the same sequence as the media (RFC 4733), and these are not missing.
    pub fn skip(&mut self, ssrc: u32, number: u16) {
        if let Some((last_ssrc, last)) = &mut self.last
            && *last_ssrc == ssrc
            && let Some(more) = between(*last, number)
        {
            *last = number;
            self.missing = self.missing.saturating_add(more);
        }
    }
}

/// How many numbers lie between the two, or `None` if `later` is not later.
fn between(earlier: u16, later: u16) -> Option<u32> {
    let count = later.wrapping_sub(earlier).wrapping_sub(1);
    (count < 0x8000).then_some(count.into())
}
