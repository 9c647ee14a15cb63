//! Checks of a field's size and range. Each passes the value on, and names the field if it fails.

use std::ops::Deref;

use crate::error::{Result, invalid, require};

/// Takes an optional field that is needed after all.
pub fn given<T>(name: &str, field: &mut Option<T>) -> Result<T> {
    field.take().ok_or_else(|| invalid!("`{name}` is missing"))
}

/// Exactly `length` finite numbers.
pub fn reals<T: Deref<Target = [f64]>>(name: &str, values: T, length: usize) -> Result<T> {
    require!(values.len() == length, "`{name}` has {} values, not {length}", values.len());
    require!(values.iter().all(|v| v.is_finite()), "`{name}` has a value that is not finite");
    Ok(values)
}

/// As [`reals`], if there are any.
pub fn optional_reals<T: Deref<Target = [f64]>>(
    name: &str,
    values: Option<T>,
    length: usize,
) -> Result<Option<T>> {
    values.map(|values| reals(name, values, length)).transpose()
}

/// Indices that are each less than `limit`.
pub fn indices<T: Deref<Target = [u32]>>(name: &str, values: T, limit: usize) -> Result<T> {
    require!(values.iter().all(|&at| (at as usize) < limit), "`{name}` is out of range");
    Ok(values)
}

/// A finite number above zero.
pub fn positive(name: &str, value: f64) -> Result<f64> {
    require!(value > 0.0 && value.is_finite(), "`{name}` must be positive, not {value}");
    Ok(value)
}
