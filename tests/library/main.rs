//! Tests that need only the public API. As unit tests, each would have all that it calls compiled again.

mod intervals;
mod job;
mod messages;
mod parsers;
