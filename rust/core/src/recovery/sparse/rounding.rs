//! How finely prices were written.

/// Prices that show no rounding are trusted to this share of the hour's largest.
pub(super) const UNROUNDED: f64 = 2e-7;

/// The variance of the error of rounding to a step.
pub(super) fn rounding_variance(step: f64) -> f64 {
    step * step / 12.0
}

/// The step, from 0.01 down to 0.000001, that the prices are multiples of; zero if there is none.
pub fn decimal_step(prices: &[f64]) -> f64 {
    const SAMPLE: usize = 50_000;
    // A stride that is not a multiple of the row length visits every column.
    let stride = if prices.len() > 101 * SAMPLE { 101 } else { 1 };
    let fits = |scale: f64| {
        // The slack admits prices that were stored in single precision.
        let off_grid = |price: f64| {
            (price * scale - (price * scale).round()).abs()
                > (1e-7 * scale * price.abs()).min(0.05) + 1e-6
        };
        !prices.iter().step_by(stride).any(|&price| off_grid(price))
    };
    [1e2, 1e3, 1e4, 1e5, 1e6].into_iter().find(|&scale| fits(scale)).map_or(0.0, f64::recip)
}

#[cfg(test)]
mod tests {
    use super::decimal_step;

    #[test]
    fn finds_the_coarsest_step_that_every_price_fits() {
        assert_eq!(decimal_step(&[10.0, 20.25, f64::NAN]), 0.01);
        assert_eq!(decimal_step(&[10.0, f64::from(1234.57f32)]), 0.01);
        assert_eq!(decimal_step(&[10.0, -20.2534]), 0.0001);
        assert_eq!(decimal_step(&[10.0, 1.0 / 3.0]), 0.0);
    }
}
