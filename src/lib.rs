//! Postyard, a message broker.
