//! Decides when to drop or repeat a frame (a slip), to hold a drifting source to the pipeline's
//! clock. Nothing here knows GStreamer.

/// Timestamps are averaged over about this many seconds. The average lags a drift of 100 ppm by
/// 25 µs, a fifth of the shortest AES67 packet.
const SMOOTHING_TIME: f64 = 0.25;
/// The fewest frames from one slip to the next, which follows a drift of up to 2000 ppm.
const SLIP_SPACING: usize = 500;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Slip {
    /// The source is slow.
    RepeatFrame,
    /// The source is fast.
    DropFrame,
}

#[derive(Debug, Default)]
pub struct Drift {
    /// By how many frames the timestamps lie after the count of samples, on average.
    lateness: f64,
    /// How far single timestamps lie from that average.
    jitter: f64,
    frames_since_slip: usize,
}

impl Drift {
    /// Takes a buffer of `frames` whose timestamp is `lateness` frames after the place where it
    /// would go. Returns how to slip within it, and how often.
    pub fn follow(
        &mut self,
        lateness: f64,
        frames: usize,
        rate: u32,
        packet_frames: usize,
    ) -> (Slip, usize) {
        let weight = frames as f64 / (frames as f64 + SMOOTHING_TIME * f64::from(rate));
        let surprise = lateness - self.lateness;
        self.lateness += weight * surprise;
        self.jitter += weight * (surprise.abs() - self.jitter);

        // The aim is to stay within a packet of the clock. Slips start at half of that, since the
        // average lags. Timestamps that jitter by more must not be taken for drift.
        let tolerance = (packet_frames as f64 / 2.0).max(self.jitter).max(1.0);
        let excess = (self.lateness.abs() - tolerance).max(0.0).ceil() as usize;
        self.frames_since_slip = self.frames_since_slip.min(SLIP_SPACING - 1) + frames;
        let count = excess.min(self.frames_since_slip / SLIP_SPACING);
        if count > 0 {
            self.frames_since_slip = 0;
        }

        let slip = if self.lateness > 0.0 {
            Slip::RepeatFrame
        } else {
            Slip::DropFrame
        };
        self.lateness -= (count as f64).copysign(self.lateness);
        (slip, count)
    }
}
