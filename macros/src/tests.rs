//! What the analysis finds. That it changes no result is tested on the `hytm` crate.

use quote::{ToTokens, quote};
use syn::ExprClosure;

use crate::emit::Emitter;

/// The number of reads that become reads-for-write, and the must-conflict writes with their costs.
fn analyse(body: &str) -> (usize, Vec<(String, f64)>) {
    let mut closure: ExprClosure = syn::parse_str(&format!("|tx| {{ {body} }}")).expect(body);
    let writes = crate::rewrite(&mut closure, &Emitter::new(quote!(hytm))).unwrap_or_default();
    let code = closure.to_token_stream().to_string();
    let writes = writes.into_iter().map(|w| (w.place.text, w.cost));
    (code.matches("lock_to_").count(), writes.collect())
}

/// What may come between a point and a write of `X` that is certain there.
const HARMLESS: &[&str] = &[
    "",
    "helper(tx, &mut total)?;",
    "if flag { other.set(tx, 1)?; }",
    "for i in 0..3 { if i == 1 { continue; } if i == 2 { break; } }",
    "let f = |tx| { return 1; };",
    "assert!(n > 0);",
    "const LIMIT: u32 = 1; use std::mem;",
    "tx.nested(|tx| tx.abort(()))?;",
];

/// What makes it uncertain.
const OBSTACLES: &[&str] = &[
    "if flag { return Ok(()); }",
    "let Some(n) = option else { return Ok(()) };",
    "tx.guard(flag)?;",
    "if flag { tx.retry()?; }",
    "tx.or_else(first, second)?;",
    "timer.wait(tx)?;",
    "while flag { tx.wait_on(&other)?; }",
    "match n { 0 => panic!(), _ => {} }",
    "let n = pick!(if flag { return Ok(()) });",
    "let X = &other;",
    "let (tx, rx) = channel();",
    "#[cfg(unix)] let n = 1;",
];

/// Writes of `X`, and whether they happen on every path.
const WRITES: &[(&str, bool)] = &[
    ("X.set(tx, 1)", true),
    ("Ok((1, X.replace(tx, 1)?))", true),
    ("total += X.modify(tx, f)?;", true),
    ("return X.update(tx, f);", true),
    ("if flag { X.set(tx, 1) } else { X.update(tx, f) }", true),
    ("match n { 0 => X.set(tx, 1), _ => (X).set(tx, 2) }", true),
    ("if X.replace(tx, true)? && flag {}", true),
    ("if flag && X.replace(tx, true)? {}", false),
    ("if flag { X.set(tx, 1)?; }", false),
    ("match n { 0 => X.set(tx, 1), _ => Ok(()) }", false),
    (
        "if let Some(X) = option { X.set(tx, 1) } else { X.set(tx, 2) }",
        false,
    ),
    ("for _ in 0..n { X.set(tx, 1)?; }", false),
    ("for _ in 3..3 { X.set(tx, 1)?; }", false),
    ("for _ in 0..3 { X.set(tx, 1)?; }", true),
    ("loop { X.set(tx, 1)?; if flag { break; } }", true),
    ("loop { if flag { break; } X.set(tx, 1)?; }", false),
    ("'a: { if flag { break 'a; } X.set(tx, 1)?; }", false),
    ("let later = || X.set(tx, 1);", false),
    ("tx.nested(|tx| X.set(tx, 1))", false),
    ("X.set(1)", false),
    ("X.set(other, 1)", false),
    ("X.inner.set(tx, 1)", false),
];

fn cases() -> impl Iterator<Item = (String, bool)> {
    let before_write = |certain| move |code| (format!("{code} X.set(tx, 1)"), certain);
    let harmless = HARMLESS.iter().map(before_write(true));
    let obstacles = OBSTACLES.iter().map(before_write(false));
    let writes = WRITES.iter().map(|&(code, certain)| (code.into(), certain));
    harmless.chain(obstacles).chain(writes)
}

#[test]
fn a_read_is_upgraded_when_every_path_writes() {
    for (rest, certain) in cases() {
        let body = format!("let n = X.get(tx)?; {rest}").replace('X', "cell");
        assert_eq!(analyse(&body).0, usize::from(certain), "{body}");
    }
}

#[test]
fn a_static_conflicts_when_every_path_writes() {
    for (body, certain) in cases() {
        let found = analyse(&body).1.iter().any(|(name, _)| name == "X");
        assert_eq!(found, certain, "{body}");
    }
}

#[test]
fn a_place_is_the_same_only_while_its_names_are() {
    for (body, upgrades) in [
        (
            "let n = self.v[i + 1].get(tx)?; let v = 1; self.v[i + 1].set(tx, n)",
            1,
        ),
        ("let n = v[i].get(tx)?; v[j].set(tx, n)", 0),
        ("let n = v[i].get(tx)?; i += 1; v[i].set(tx, n)", 0),
        ("let n = v[i].get(tx)?; step(&mut i); v[i].set(tx, n)", 0),
        ("let n = v[next()].get(tx)?; v[next()].set(tx, n)", 0),
        ("{ let a = &b; a.get(tx)?; } a.set(tx, 1)", 0),
        (
            "for a in all { let n = a.read(tx)?.len(); a.set(tx, n)?; }",
            1,
        ),
        ("for a in all { a.get(tx)?; } a.set(tx, 1)", 0),
        (
            "let (x, y) = (a.get(tx)?, b.get(tx)?); a.set(tx, y)?; b.set(tx, x)",
            2,
        ),
        ("a.set(tx, 1)?; a.get(tx)?;", 0),
    ] {
        assert_eq!(analyse(body).0, upgrades, "{body}");
    }
}

#[test]
fn only_a_static_that_is_in_scope_outside_the_block_conflicts() {
    for (body, expected) in [
        ("stats::ALL.hits.set(tx, 1)", &["stats::ALL.hits"][..]),
        ("B.set(tx, 1)?; A.set(tx, 1)?; B.set(tx, 2)", &["B", "A"]),
        ("A.set(tx, 1)?; unsafe { B.set(tx, 1) }", &["A"]),
        (
            "cell.set(tx, 1)?; ROW[i].set(tx, 1)?; T::CELL.set(tx, 1)",
            &[],
        ),
        ("A.set(tx, 1)?; static A: Cell = Cell::new();", &[]),
        ("use other::*; A.set(tx, 1)", &[]),
        ("declare!(); A.set(tx, 1)", &[]),
    ] {
        let names: Vec<String> = analyse(body).1.into_iter().map(|(name, _)| name).collect();
        assert_eq!(names, expected, "{body}");
    }
}

#[test]
fn a_static_that_the_block_starts_by_locking_needs_no_early_check() {
    for (body, checks) in [
        ("A.update(tx, |n| n + 1)", 0),
        ("let n = A.get(tx)? + 1; A.set(tx, n)", 0),
        ("A.set(tx, work())", 1),
        ("let n = work(A.get(tx)?); A.set(tx, n)", 1),
        ("A.set(tx, 1)?; B.set(tx, 1)", 1),
    ] {
        let code = crate::expand(format!("hytm (|tx| {{ {body} }})").parse().unwrap());
        assert_eq!(
            code.to_string().matches("lock_early").count(),
            checks,
            "{body}"
        );
    }
}

#[test]
fn a_later_write_costs_more() {
    let cost = |body| analyse(body).1[0].1;
    let first = cost("A.set(tx, 1)?; work(tx)");
    let maybe_second = cost("if flag { work(tx)?; } A.set(tx, 1)");
    let second = cost("work(tx)?; A.set(tx, 1)");
    let after_loop = cost("for _ in all { work(tx)?; } A.set(tx, 1)");
    assert!(first == 0.0 && first < maybe_second && maybe_second < second);
    assert!(second < 0.6 && 0.9 < after_loop && after_loop < 1.0);
}
