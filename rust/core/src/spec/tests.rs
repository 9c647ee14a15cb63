//! Records are read whole or refused, and lent arrays stay lent.

use super::sampling::{Method, Settings};
use super::*;
use crate::testing::{rng, term, within};

fn message<T: Fields + std::fmt::Debug>(record: Record) -> String {
    record.read::<T>().unwrap_err().to_string()
}

fn half_t() -> Record {
    Record::of(Prior::HalfT { df: 3.0, scale: 1.0 })
}

#[test]
fn a_value_comes_back_from_its_record_without_a_copy_of_its_arrays() {
    let term = term(20, 4, 2, 3, &mut rng(1));
    let back: Term = Record::of(term.clone()).read().unwrap();
    assert_eq!(back, term);
    assert_eq!(back.members.as_ptr(), term.members.as_ptr());
    assert_eq!(back.values.unwrap().as_ptr(), term.values.unwrap().as_ptr());
}

#[test]
fn an_unread_key_is_refused_at_any_depth() {
    let within = Record::of(within(2)).with("priors", vec![half_t(), half_t().with("shape", 1.0)]);
    assert_eq!(
        message::<Covariance>(Record::default().with("within", within)),
        "in `within`, in `priors`, in item 1, `shape` is not a known key"
    );
}

#[test]
fn the_keys_of_two_alternatives_are_refused() {
    let both = Record::of(within(1)).with("known", vec![1.0]);
    assert_eq!(message::<Within>(both), "`correlated` is not a known key");
}

#[test]
fn a_missing_key_a_wrong_type_and_an_unknown_word_are_named() {
    assert_eq!(message::<Prior>(half_t().with("df", Value::Absent)), "`df` is missing");
    assert_eq!(message::<Prior>(half_t().with("df", true)), "in `df`, the value must be a number");
    let unknown = half_t().with("name", String::from("flat"));
    assert!(message::<Prior>(unknown).starts_with("`flat` is none of half_t, "));
}

#[test]
fn settings_that_are_left_out_take_their_defaults() {
    let settings: Settings = Record::default().with("thin", 3usize).read().unwrap();
    assert_eq!((settings.thin, settings.chains, settings.warmup), (3, 4, None));
}

#[test]
fn a_sampler_is_written_as_it_is_read() {
    for name in ["auto", "hmc", "classic", "classic+centring:0+centring:2+orthogonal+expansion"] {
        assert_eq!(name.parse::<Method>().unwrap().to_string(), name);
    }
    for name in ["gibbs", "hmc+orthogonal", "classic+centring:x"] {
        assert!(name.parse::<Method>().is_err());
    }
}
