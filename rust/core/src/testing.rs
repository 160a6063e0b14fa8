//! What the tests of several modules share.

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64]) {
    let near = found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-9);
    assert!(near && found.len() == expected.len(), "found {found:?}, expected {expected:?}");
}
