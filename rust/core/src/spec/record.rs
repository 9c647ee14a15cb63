//! Nested named values, and the macros that read typed structs and enums from them.
//!
//! Serde would do this, but could only copy the arrays that are lent here.

use std::collections::BTreeMap;

use crate::array::Array;
use crate::error::{Error, Result, invalid};

/// One entry of a [`Record`].
#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    /// In a record, the same as leaving the key out.
    Absent,
    Flag(bool),
    Count(u64),
    Real(f64),
    Text(String),
    Bytes(Vec<u8>),
    Reals(Array<f64>),
    Singles(Array<f32>),
    Indices(Array<u32>),
    List(Vec<Value>),
    Record(Record),
}

/// Values by name. Reading an entry moves it out, so what is left over was never read.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Record(BTreeMap<String, Value>);

/// A type that a [`Value`] can hold.
pub trait Entry: Sized {
    fn wrap(self) -> Value;
    fn unwrap(value: Value) -> Result<Self>;
}

/// A type that is some of a record's entries.
pub trait Fields: Sized {
    fn take_from(record: &mut Record) -> Result<Self>;
    fn add_to(self, record: Record) -> Record;
}

impl Record {
    pub fn of(fields: impl Fields) -> Self {
        fields.add_to(Self::default())
    }

    /// The whole record as a `T`. A key that `T` does not read is an error.
    pub fn read<T: Fields>(mut self) -> Result<T> {
        let fields = T::take_from(&mut self)?;
        self.0.keys().next().map_or(Ok(fields), |key| Err(invalid!("`{key}` is not a known key")))
    }

    /// This record with one entry set.
    pub fn with(mut self, name: &str, entry: impl Entry) -> Self {
        match entry.wrap() {
            Value::Absent => self.0.remove(name),
            value => self.0.insert(name.into(), value),
        };
        self
    }

    pub fn entries(self) -> impl Iterator<Item = (String, Value)> {
        self.0.into_iter()
    }

    pub(super) fn take<T: Entry>(&mut self, name: &str) -> Result<T> {
        match self.0.remove(name) {
            Some(value) => T::unwrap(value).map_err(|error| invalid!("in `{name}`, {error}")),
            None => T::unwrap(Value::Absent).map_err(|_| invalid!("`{name}` is missing")),
        }
    }
}

/// Declares structs whose fields are a record's entries.
///
/// `field: T = value` gives a default. `field: T as inline` takes `T`'s entries from the same record.
macro_rules! structs {
    ($(
        $(#[$about:meta])*
        pub struct $name:ident {$(
            $(#[$note:meta])*
            pub $field:ident: $kind:ty $(as $how:ident)? $(= $default:expr)?,
        )*}
    )*) => {$(
        $(#[$about])*
        #[derive(Debug, Clone, PartialEq)]
        pub struct $name {$($(#[$note])* pub $field: $kind,)*}

        impl $crate::spec::Fields for $name {
            fn take_from(record: &mut $crate::spec::Record) -> $crate::Result<Self> {
                Ok(Self {$(
                    $field: $crate::spec::record::take!(record, $field $($how)? $(= $default)?),
                )*})
            }

            fn add_to(self, record: $crate::spec::Record) -> $crate::spec::Record {
                let Self { $($field),* } = self;
                $(let record = $crate::spec::record::add!(record, $field $($how)?);)*
                record
            }
        }
    )*};
}

/// Declares an enum that is a record, in which the entry `$tag` names the variant.
///
/// A variant has fields of its own, or else one struct's.
macro_rules! variants {
    (
        $(#[$about:meta])*
        pub enum $name:ident by $tag:literal {$(
            $(#[$note:meta])*
            $word:literal => $variant:ident
                $(($inner:ident: $whole:ty))?
                $({$($(#[$detail:meta])* $field:ident: $kind:ty),* $(,)?})?,
        )*}
    ) => {
        $(#[$about])*
        #[derive(Debug, Clone, PartialEq)]
        pub enum $name {$(
            $(#[$note])*
            $variant $(($whole))? $({$($(#[$detail])* $field: $kind),*})?,
        )*}

        impl $crate::spec::Fields for $name {
            fn take_from(record: &mut $crate::spec::Record) -> $crate::Result<Self> {
                match record.take::<String>($tag)?.as_str() {
                    $($word => Ok(Self::$variant
                        $((<$whole as $crate::spec::Fields>::take_from(record)?))?
                        $({$($field: record.take(stringify!($field))?),*})?
                    ),)*
                    word => Err($crate::spec::record::none_of(word, &[$($word),*])),
                }
            }

            fn add_to(self, record: $crate::spec::Record) -> $crate::spec::Record {
                match self {$(
                    Self::$variant $(($inner))? $({$($field),*})? => {
                        $(let record = $crate::spec::Fields::add_to($inner, record);)?
                        record.with($tag, String::from($word))
                            $($(.with(stringify!($field), $field))*)?
                    }
                )*}
            }
        }
    };
}

/// Declares an enum that is one of a few words.
macro_rules! words {
    (
        $(#[$about:meta])*
        pub enum $name:ident {$($(#[$note:meta])* $word:literal => $variant:ident,)*}
    ) => {
        $(#[$about])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum $name {$($(#[$note])* $variant,)*}

        impl $crate::spec::Entry for $name {
            fn wrap(self) -> $crate::spec::Value {
                $crate::spec::Value::Text(match self { $(Self::$variant => $word,)* }.into())
            }

            fn unwrap(value: $crate::spec::Value) -> $crate::Result<Self> {
                match <String as $crate::spec::Entry>::unwrap(value)?.as_str() {
                    $($word => Ok(Self::$variant),)*
                    word => Err($crate::spec::record::none_of(word, &[$($word),*])),
                }
            }
        }
    };
}

macro_rules! take {
    ($record:ident, $field:ident) => {
        $record.take(stringify!($field))?
    };
    ($record:ident, $field:ident = $default:expr) => {
        $record.take::<Option<_>>(stringify!($field))?.unwrap_or_else(|| $default)
    };
    ($record:ident, $field:ident inline) => {
        $crate::spec::Fields::take_from($record)?
    };
}

macro_rules! add {
    ($record:ident, $field:ident) => {
        $record.with(stringify!($field), $field)
    };
    ($record:ident, $field:ident inline) => {
        $crate::spec::Fields::add_to($field, $record)
    };
}

pub(super) use {add, structs, take, variants, words};

pub(super) fn none_of(word: &str, words: &[&str]) -> Error {
    invalid!("`{word}` is none of {}", words.join(", "))
}

fn expected(kind: &str) -> Error {
    invalid!("the value must be {kind}")
}

impl Fields for Record {
    fn take_from(record: &mut Record) -> Result<Self> {
        Ok(std::mem::take(record))
    }

    fn add_to(self, mut record: Record) -> Record {
        record.0.extend(self.0);
        record
    }
}

impl<T: Fields> Fields for Box<T> {
    fn take_from(record: &mut Record) -> Result<Self> {
        T::take_from(record).map(Self::new)
    }

    fn add_to(self, record: Record) -> Record {
        (*self).add_to(record)
    }
}

impl<T: Fields> Entry for T {
    fn wrap(self) -> Value {
        Value::Record(Record::of(self))
    }

    fn unwrap(value: Value) -> Result<Self> {
        if let Value::Record(record) = value { record.read() } else { Err(expected("a record")) }
    }
}

impl Entry for Value {
    fn wrap(self) -> Value {
        self
    }

    fn unwrap(value: Value) -> Result<Self> {
        Ok(value)
    }
}

impl<T: Entry> Entry for Option<T> {
    fn wrap(self) -> Value {
        self.map_or(Value::Absent, T::wrap)
    }

    fn unwrap(value: Value) -> Result<Self> {
        if let Value::Absent = value { Ok(None) } else { T::unwrap(value).map(Some) }
    }
}

macro_rules! plain {
    ($($variant:ident($kind:ty): $words:literal),*) => {$(
        impl Entry for $kind {
            fn wrap(self) -> Value {
                Value::$variant(self)
            }

            fn unwrap(value: Value) -> Result<Self> {
                if let Value::$variant(inner) = value { Ok(inner) } else { Err(expected($words)) }
            }
        }
    )*};
}

plain!(
    Flag(bool): "true or false",
    Count(u64): "a whole number, zero or more",
    Text(String): "text",
    Bytes(Vec<u8>): "bytes",
    Reals(Array<f64>): "an array of float64",
    Singles(Array<f32>): "an array of float32",
    Indices(Array<u32>): "an array of uint32"
);

macro_rules! vectors {
    ($($kind:ty),*) => {$(
        impl Entry for Vec<$kind> {
            fn wrap(self) -> Value {
                Array::from(self).wrap()
            }

            fn unwrap(value: Value) -> Result<Self> {
                <Array<$kind>>::unwrap(value).map(Array::into_vec)
            }
        }
    )*};
}

vectors!(f64, f32, u32);

impl Entry for usize {
    fn wrap(self) -> Value {
        Value::Count(self as u64)
    }

    fn unwrap(value: Value) -> Result<Self> {
        <u64 as Entry>::unwrap(value)?.try_into().map_err(|_| expected("smaller"))
    }
}

impl Entry for f64 {
    fn wrap(self) -> Value {
        Value::Real(self)
    }

    fn unwrap(value: Value) -> Result<Self> {
        match value {
            Value::Real(real) => Ok(real),
            Value::Count(count) => Ok(count as f64),
            _ => Err(expected("a number")),
        }
    }
}

fn list<T: Entry>(value: Value) -> Result<Vec<T>> {
    let Value::List(items) = value else { return Err(expected("a list")) };
    let item = |(at, item)| T::unwrap(item).map_err(|error| invalid!("in item {at}, {error}"));
    items.into_iter().enumerate().map(item).collect()
}

impl<T: Fields> Entry for Vec<T> {
    fn wrap(self) -> Value {
        Value::List(self.into_iter().map(Entry::wrap).collect())
    }

    fn unwrap(value: Value) -> Result<Self> {
        list(value)
    }
}

impl<T: Entry> Entry for Vec<Option<T>> {
    fn wrap(self) -> Value {
        Value::List(self.into_iter().map(Entry::wrap).collect())
    }

    fn unwrap(value: Value) -> Result<Self> {
        list(value)
    }
}
