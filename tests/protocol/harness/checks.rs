//! Assertions that say what they found.

#[track_caller]
pub(crate) fn assert_starts(text: String, start: &str) {
    assert!(
        text.starts_with(start),
        "{text:?} does not start with {start:?}"
    );
}

#[track_caller]
pub(crate) fn assert_holds(text: &str, part: &str) {
    assert!(text.contains(part), "{text:?} does not hold {part:?}");
}

#[track_caller]
pub(crate) fn assert_holds_all(text: &str, parts: &[&str]) {
    for part in parts {
        assert_holds(text, part);
    }
}
