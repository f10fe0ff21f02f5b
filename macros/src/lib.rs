//! The compile-time analysis behind `hytm::atomic!`.
//!
//! **Internal.** Use the `hytm` crate. This API changes without notice.
//!
//! It follows "Handling Conflicts with Compiler's help in Software Transactional Memory Systems" by
//! Mannarswamy and Govindarajan. A macro sees names and no types, so the analysis only guesses, and
//! the code that it emits lets the compiler check each guess. A wrong guess takes a lock too many or
//! too few, which changes no result.

#![forbid(unsafe_code)]

mod cost;
mod effects;
mod emit;
mod flow;
mod place;
#[cfg(test)]
mod tests;
mod ungroup;

use proc_macro2::{Span, TokenStream, TokenTree};
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::{Expr, ExprClosure, Ident, Pat, Token};

use crate::effects::Effects;
use crate::emit::{Emitter, MustConflict};
use crate::flow::Flow;
use crate::place::Access;

const USAGE: &str = "expected `atomic!(|tx| ...)` or `atomic!(options, |tx| ...)`";

/// Takes the path of the `hytm` crate as one token, and then the arguments of `atomic!` in
/// parentheses.
#[proc_macro]
pub fn analyse(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    expand(input.into()).into()
}

fn expand(input: TokenStream) -> TokenStream {
    let mut tokens = input.into_iter();
    let emitter = Emitter::new(tokens.by_ref().take(1).collect());
    let Some(TokenTree::Group(written)) = tokens.next() else {
        return syn::Error::new(Span::call_site(), USAGE).into_compile_error();
    };
    let parsed = Punctuated::<Expr, Token![,]>::parse_terminated.parse2(written.stream());
    let is_faithful =
        |parsed: &Punctuated<_, _>| ungroup::keeps_fragments(written.stream(), parsed);
    let Some(mut arguments) = parsed.ok().filter(is_faithful) else {
        // The compiler explains a mistake best, and may know syntax that we do not.
        return emitter.as_written(&written);
    };
    arguments.iter_mut().for_each(ungroup::ungroup);
    let mut arguments = arguments.into_iter();
    let (options, mut body) = match (arguments.next(), arguments.next(), arguments.next()) {
        (Some(body), None, _) => (None, body),
        (options, Some(body), None) => (options, body),
        (_, _, Some(extra)) => return syn::Error::new_spanned(extra, USAGE).into_compile_error(),
        (None, ..) => return syn::Error::new(Span::call_site(), USAGE).into_compile_error(),
    };
    let writes = closure_in(&mut body).and_then(|closure| rewrite(closure, &emitter));
    emitter.call(options.as_ref(), &body, &writes.unwrap_or_default())
}

fn closure_in(expr: &mut Expr) -> Option<&mut ExprClosure> {
    match expr {
        Expr::Closure(closure) if closure.asyncness.is_none() => Some(closure),
        Expr::Paren(paren) => closure_in(&mut paren.expr),
        _ => None,
    }
}

fn parameter(pattern: &Pat) -> Option<&Ident> {
    match pattern {
        Pat::Ident(name) if name.by_ref.is_none() && name.subpat.is_none() => Some(&name.ident),
        Pat::Type(typed) => parameter(&typed.pat),
        _ => None,
    }
}

/// Adds reads-for-write and early checks. Returns the must-conflict writes, earliest first, or
/// `None` for a closure that is beyond the analysis.
fn rewrite(closure: &mut ExprClosure, emitter: &Emitter) -> Option<Vec<MustConflict>> {
    let tx = parameter(closure.inputs.first()?)?.clone();
    let effects = Effects::of(&closure.body, &tx);
    if effects.is_configurable || effects.changed.contains(&tx) {
        return None;
    }
    let costs = cost::of_writes(&closure.body, &tx);
    let locked_first = flow::locked_first(&mut closure.body, &tx);
    let flow = Flow {
        tx: &tx,
        upgrade: &|read: &Access, original: &Expr| emitter.read_for_write(read, original, &tx),
    };
    let certain = flow.expr(&mut closure.body, Default::default());
    let writes: Vec<MustConflict> = costs
        .into_iter()
        .filter(|(place, _)| place.is_static() && certain.contains(place))
        .map(|(place, cost)| MustConflict { place, cost })
        .collect();
    let places = writes.iter().map(|write| &write.place);
    let late: Vec<_> = places
        .filter(|&place| Some(place) != locked_first.as_ref())
        .collect();
    if !late.is_empty() {
        emitter.add_early_checks(&late, &mut closure.body, &tx);
    }
    Some(writes)
}
