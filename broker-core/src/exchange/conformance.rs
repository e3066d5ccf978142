//! A check that every exchange type should pass.
