//! Linear prediction, which estimates each sample of a channel as a weighted sum of the samples
//! before it.

/// The most samples that a prediction is made from.
pub const MAX_ORDER: usize = 16;
/// A peak that is more than this many times the earlier one does not belong to the same sound.
const MAX_RISE: f64 = 2.0;

#[derive(Debug, Default)]
pub struct Predictor {
    /// The weight of each earlier sample, oldest first.
    weights: Vec<f64>,
    /// The peak of the samples that the weights were fitted to.
    peak: f64,
}

impl Predictor {
    /// Fits a predictor to `samples` by Burg's method, whose result is always stable. The order is
    /// chosen by minimum description length, so white noise gets no weights and is muted.
    pub fn fit(samples: &[f64]) -> Self {
        let (mut forward, mut backward) = (samples.to_vec(), samples.to_vec());
        let (mut candidate, mut weights) = (Vec::new(), Vec::new());
        let (count, mut cost, mut lowest_cost) = (samples.len() as f64, 0.0, 0.0);
        for order in 1..=MAX_ORDER.min(samples.len() / 3) {
            let forward = &mut forward[order..];
            let backward = &mut backward[..forward.len()];
            // The two small terms keep the reflection coefficient below 1 for any input.
            let energy = (dot(forward, forward) + dot(backward, backward)) * (1.0 + 1e-12) + 1.0;
            let reflection = 2.0 * dot(forward, backward) / energy;
            for (ahead, behind) in forward.iter_mut().zip(backward) {
                (*ahead, *behind) = (*ahead - reflection * *behind, *behind - reflection * *ahead);
            }
            let updated = (candidate.iter().zip(candidate.iter().rev()))
                .map(|(weight, mirrored)| weight - reflection * mirrored);
            candidate = std::iter::once(reflection).chain(updated).collect();
            cost += count * (1.0 - reflection * reflection).ln() + count.ln();
            if cost < lowest_cost {
                lowest_cost = cost;
                weights.clone_from(&candidate);
            }
        }
        let peak = peak_of(samples);
        Self { weights, peak }
    }

    /// The samples that follow `before`, if the predictions miss them by `errors`.
    pub fn synthesize(&self, before: &[f64], errors: &[f64]) -> Vec<f64> {
        let order = self.weights.len();
        let mut samples = Vec::with_capacity(order + errors.len());
        samples.resize(order.saturating_sub(before.len()), 0.0);
        samples.extend(&before[before.len().saturating_sub(order)..]);
        for (index, error) in errors.iter().enumerate() {
            samples.push(error + dot(&self.weights, &samples[index..]));
        }
        samples.drain(..order);
        samples
    }

    /// Estimates the `count` samples between `before` and `after`. Returns `None` if a new sound,
    /// such as a drum beat, has begun since the fit. The estimate could then be a loud thump.
    pub fn interpolate(&self, before: &[f64], count: usize, after: &[f64]) -> Option<Vec<f64>> {
        let is_same_sound = |samples: &[f64]| peak_of(samples) <= MAX_RISE * self.peak;
        (is_same_sound(before) && is_same_sound(after))
            .then(|| self.least_squares(before, count, after))
            .filter(|samples| is_same_sound(samples))
    }

    /// The `count` samples that lead from `before` to `after` with the smallest prediction errors.
    /// Unlike a prediction backwards from `after`, this works with the six frames of a short packet.
    fn least_squares(&self, before: &[f64], count: usize, after: &[f64]) -> Vec<f64> {
        let after = &after[..after.len().min(self.weights.len())];
        let mut errors = vec![0.0; count + after.len()];
        let expected = self.synthesize(before, &errors);
        let miss =
            (after.iter().zip(&expected[count..])).map(|(actual, expected)| actual - expected);

        // If the matrix H holds the effect of each error on each sample of `after`, the smallest
        // errors that make up for the miss are Hᵀ (H Hᵀ)⁻¹ × miss.
        errors[0] = 1.0;
        let response = self.synthesize(&[], &errors);
        let mut product = Matrix::default();
        for lag in 0..after.len() {
            let mut sum = dot(&response[..count], &response[lag..]);
            for column in 0..after.len() - lag {
                sum += response[count + column] * response[count + column + lag];
                product[column + lag][column] = sum;
            }
        }
        let factors = solve(&mut product, miss.collect());
        for (index, error) in errors[..count].iter_mut().enumerate() {
            *error = dot(&factors, &response[count - index..]);
        }
        self.synthesize(before, &errors[..count])
    }
}

type Matrix = [[f64; MAX_ORDER]; MAX_ORDER];

/// Multiplies `vector` by the inverse of a positive definite matrix, by Cholesky's method. Only the
/// lower half of `matrix` is read, and it is overwritten.
fn solve(matrix: &mut Matrix, mut vector: Vec<f64>) -> Vec<f64> {
    for row in 0..vector.len() {
        for column in 0..=row {
            let rest = matrix[row][column] - dot(&matrix[row][..column], &matrix[column]);
            matrix[row][column] = if column < row {
                rest / matrix[column][column]
            } else {
                // The matrix of a pure tone is nearly singular, so rounding errors need a margin.
                (rest.max(1.0) + 1e-13 * matrix[row][row]).sqrt()
            };
        }
        vector[row] = (vector[row] - dot(&matrix[row][..row], &vector)) / matrix[row][row];
    }
    for row in (0..vector.len()).rev() {
        vector[row] /= matrix[row][row];
        for column in 0..row {
            vector[column] -= matrix[row][column] * vector[row];
        }
    }
    vector
}

fn peak_of(samples: &[f64]) -> f64 {
    (samples.iter()).fold(0.0, |peak, sample| sample.abs().max(peak))
}

/// The dot product of `one` and the start of `other`. Four partial sums let the compiler make
/// vector code of it.
#[inline(always)]
fn dot(one: &[f64], other: &[f64]) -> f64 {
    let (ones, one_rest) = one.as_chunks::<4>();
    let (others, other_rest) = other[..one.len()].as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (one, other) in ones.iter().zip(others) {
        sums = std::array::from_fn(|lane| sums[lane] + one[lane] * other[lane]);
    }
    let rest: f64 = one_rest.iter().zip(other_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}
