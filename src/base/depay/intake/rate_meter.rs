//! Finds out whether RTP time runs at the rate that the caps state, by fitting a line to it against
//! arrival. Jitter, bursts and steps leave the packets far from the line, and so prove nothing.

/// No crystal is off by this share.
const TOLERANCE: f64 = 0.005;
/// The two times must have come apart by this many seconds, and by this many times the packets'
/// mean distance from the line.
const LEAST_DRIFT: f64 = 0.05;
const SIGNIFICANCE: f64 = 12.0;
/// The seconds of arrival that a verdict takes, in a stream that goes on and in one that has ended.
const LEAST_TIME: f64 = 2.0;
const LEAST_TIME_AT_END: f64 = 0.8;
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
    #[inline]
    pub fn follow(&mut self, passed: f64, elapsed: f64) -> Option<f64> {
        let Self::Measuring(fit) = self else {
            return None;
        };
        (fit.x, fit.y) = (fit.x + passed * 1e-9, fit.y + (elapsed - passed) * 1e-9);
        fit.count += 1.0;
        (fit.sum_x, fit.sum_y) = (fit.sum_x + fit.x, fit.sum_y + fit.y);
        fit.sum_xx += fit.x * fit.x;
        fit.sum_xy += fit.x * fit.y;
        fit.sum_yy += fit.y * fit.y;
        if fit.x < fit.checked + CHECK_INTERVAL {
            return None;
        }
        fit.checked = fit.x;
        self.judge(LEAST_TIME)
    }

    /// Call at a step in either time, across which no line can be drawn.
    pub fn interrupt(&mut self) {
        if let Self::Measuring(fit) = self {
            *fit = Fit::default();
        }
    }

    pub fn conclude(&mut self) -> Option<f64> {
        self.judge(LEAST_TIME_AT_END)
    }

    fn judge(&mut self, least_time: f64) -> Option<f64> {
        let Self::Measuring(fit) = self else {
            return None;
        };
        let ((slope, scatter), time) = (fit.line()?, fit.x);
        let (drift, doubt) = (slope.abs() * time, SIGNIFICANCE * scatter);
        if time >= least_time && slope.abs() > TOLERANCE && drift > LEAST_DRIFT + doubt {
            *self = Self::Wrong;
            return Some(1.0 + slope);
        }
        if time >= least_time / 2.0 && drift + doubt < TOLERANCE * time || time > LONGEST_TIME {
            *self = Self::Done;
        }
        None
    }
}
