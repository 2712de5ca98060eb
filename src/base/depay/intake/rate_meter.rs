//! Finds out whether RTP time runs at the rate that the caps state, by fitting a line to it against
//! arrival. Jitter, bursts and steps leave the packets far from the line, and so prove nothing.

/// No crystal is off by this share.
const TOLERANCE: f64 = 0.005;
/// The two times must have come apart by this many times the packets' mean distance from the line.
const SIGNIFICANCE: f64 = 12.0;
/// The seconds of arrival that a verdict takes, and the seconds by which the two times must have
/// come apart. A queue in the network that fills looks like a slow sender for a while.
const WITHIN_STREAM: (f64, f64) = (4.0, 0.25);
/// The same when the stream has ended, and never kept another pace.
const AT_END: (f64, f64) = (0.8, 0.05);
/// The seconds that it takes to find the rate right.
const SHORTEST_TIME: f64 = 1.0;
const LONGEST_TIME: f64 = 60.0;
const CHECK_INTERVAL: f64 = 0.25;
const LEAST_PACKETS: f64 = 10.0;

/// The sums for a line through points of arrival (x) and of RTP time's lead over it (y).
#[derive(Debug, Clone, Copy, Default)]
pub struct Fit {
    x: f64,
    y: f64,
    count: f64,
    sum_x: f64,
    sum_y: f64,
    sum_xx: f64,
    sum_xy: f64,
    sum_yy: f64,
    checked: f64,
}

impl Fit {
    /// The line's slope, and the root of the mean square distance from it.
    fn line(&self) -> Option<(f64, f64)> {
        let spread_x = self.sum_xx - self.sum_x * self.sum_x / self.count;
        let spread_xy = self.sum_xy - self.sum_x * self.sum_y / self.count;
        let spread_y = self.sum_yy - self.sum_y * self.sum_y / self.count;
        let slope = spread_xy / spread_x;
        let scatter = ((spread_y - slope * spread_xy).max(0.0) / self.count).sqrt();
        (self.count >= LEAST_PACKETS && spread_x > 0.0).then_some((slope, scatter))
    }
}

#[derive(Debug, Clone, Copy)]
pub enum RateMeter {
    Measuring(Fit),
    /// The rate is right, or nothing will be said of it.
    Done,
    Wrong,
}

impl Default for RateMeter {
    fn default() -> Self {
        Self::Measuring(Fit::default())
    }
}

impl RateMeter {
    /// Takes a packet that came `passed` after the last, and is `elapsed` further in RTP time, both
    /// in nanoseconds. Returns, once, the ratio of RTP time to arrival if it is wrong.
    pub fn follow(&mut self, passed: f64, elapsed: f64) -> Option<f64> {
        if self.add(passed, elapsed) {
            return None;
        }
        if let Self::Measuring(fit) = self {
            fit.checked = fit.x + passed * 1e-9;
        }
        self.add(passed, elapsed);
        self.judge(WITHIN_STREAM)
    }

    /// Like [`follow`](Self::follow), unless it is time for a verdict. Returns whether it took the packet.
    #[inline(always)]
    pub fn add(&mut self, passed: f64, elapsed: f64) -> bool {
        let Self::Measuring(fit) = self else {
            return true;
        };
        if fit.x + passed * 1e-9 >= fit.checked + CHECK_INTERVAL {
            return false;
        }
        (fit.x, fit.y) = (fit.x + passed * 1e-9, fit.y + (elapsed - passed) * 1e-9);
        fit.count += 1.0;
        (fit.sum_x, fit.sum_y) = (fit.sum_x + fit.x, fit.sum_y + fit.y);
        fit.sum_xx += fit.x * fit.x;
        fit.sum_xy += fit.x * fit.y;
        fit.sum_yy += fit.y * fit.y;
        true
    }

    /// Call at a step in either time, across which no line can be drawn.
    pub fn interrupt(&mut self) {
        if let Self::Measuring(fit) = self {
            *fit = Fit::default();
        }
    }

    pub fn conclude(&mut self) -> Option<f64> {
        self.judge(AT_END)
    }

    fn judge(&mut self, (least_time, least_drift): (f64, f64)) -> Option<f64> {
        let Self::Measuring(fit) = self else {
            return None;
        };
        let ((slope, scatter), time) = (fit.line()?, fit.x);
        let (drift, doubt) = (slope.abs() * time, SIGNIFICANCE * scatter);
        if time >= least_time && slope.abs() > TOLERANCE && drift > least_drift + doubt {
            *self = Self::Wrong;
            return Some(1.0 + slope);
        }
        if time >= SHORTEST_TIME && drift + doubt < TOLERANCE * time || time > LONGEST_TIME {
            *self = Self::Done;
        }
        None
    }
}
