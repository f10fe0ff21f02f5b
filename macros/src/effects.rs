//! What a piece of code may do, on any of its paths, that the analysis has to allow for.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::visit::{self, Visit};
use syn::{Attribute, BinOp, Expr, ExprMethodCall, Ident, Macro, Pat, PatIdent, Stmt, StmtMacro};

use crate::place::{bare, is_name};

/// Methods of `Tx`, and of `Timer`, after which the attempt may not go on.
const WAITS: &[&str] = &[
    "abort",
    "guard",
    "or_else",
    "restart",
    "retry",
    "wait",
    "wait_on",
    "wait_until",
];
const DIVERGING_MACROS: &[&str] = &["bail", "panic", "todo", "unimplemented", "unreachable"];
/// Macros of the standard library and the logging crates, which declare nothing.
const PLAIN_MACROS: &[&str] = &[
    "assert",
    "assert_eq",
    "assert_ne",
    "dbg",
    "debug",
    "debug_assert",
    "debug_assert_eq",
    "debug_assert_ne",
    "eprint",
    "eprintln",
    "error",
    "info",
    "print",
    "println",
    "trace",
    "warn",
];

pub struct Effects<'a> {
    tx: &'a Ident,
    /// It may return, wait or jump to a label.
    pub leaves: bool,
    /// It may `break` or `continue`.
    pub jumps: bool,
    /// It has parts that `#[cfg]` may remove.
    pub is_configurable: bool,
    /// Names that it may bind, assign or borrow mutably.
    pub changed: Vec<Ident>,
}

impl<'a> Effects<'a> {
    pub fn of(expr: &Expr, tx: &'a Ident) -> Self {
        Self::gather(tx, |effects| effects.visit_expr(expr))
    }

    pub fn of_pattern(pattern: &Pat, tx: &'a Ident) -> Self {
        Self::gather(tx, |effects| effects.visit_pat(pattern))
    }

    pub fn of_statement(statement: &Stmt, tx: &'a Ident) -> Self {
        Self::gather(tx, |effects| effects.visit_stmt(statement))
    }

    fn gather(tx: &'a Ident, visit: impl FnOnce(&mut Self)) -> Self {
        let mut effects = Self {
            tx,
            leaves: false,
            jumps: false,
            is_configurable: false,
            changed: Vec::new(),
        };
        visit(&mut effects);
        effects
    }

    fn change(&mut self, target: &Expr) {
        match bare(target) {
            Expr::Field(field) => self.change(&field.base),
            Expr::Index(index) => self.change(&index.expr),
            // `&mut *tx` only lends the transaction.
            Expr::Unary(unary) if is_name(&unary.expr, self.tx) => {}
            Expr::Unary(unary) => self.change(&unary.expr),
            target => self.changed.extend(names_in(target.to_token_stream())),
        }
    }
}

impl Visit<'_> for Effects<'_> {
    fn visit_expr(&mut self, expr: &Expr) {
        match expr {
            Expr::Return(_) => self.leaves = true,
            Expr::Break(syn::ExprBreak { label, .. })
            | Expr::Continue(syn::ExprContinue { label, .. }) => {
                self.jumps = true;
                self.leaves |= label.is_some();
            }
            Expr::MethodCall(call) => self.leaves |= may_wait(call, self.tx),
            Expr::Assign(assign) => self.change(&assign.left),
            Expr::Binary(binary) if assigns(binary.op) => self.change(&binary.left),
            Expr::Reference(borrow) if borrow.mutability.is_some() => self.change(&borrow.expr),
            // Its parameters, `tx` among them, and its `return` are its own.
            Expr::Closure(closure) => {
                let inner = Effects::of(&closure.body, self.tx);
                let captured = inner.changed.into_iter().filter(|name| name != self.tx);
                return self.changed.extend(captured);
            }
            _ => {}
        }
        visit::visit_expr(self, expr);
    }

    fn visit_pat_ident(&mut self, pattern: &PatIdent) {
        self.changed.push(pattern.ident.clone());
        visit::visit_pat_ident(self, pattern);
    }

    fn visit_macro(&mut self, call: &Macro) {
        let names = names_in(call.tokens.clone());
        let has = |words: &[&str]| names.iter().any(|name| is_one_of(name, words));
        self.leaves |= is_macro(call, DIVERGING_MACROS)
            || has(&["return", "break", "continue"])
            || (has(WAITS) && names.contains(self.tx));
    }

    fn visit_stmt_macro(&mut self, statement: &StmtMacro) {
        if may_declare(&statement.mac) {
            self.changed.extend(names_in(statement.mac.tokens.clone()));
        }
        visit::visit_stmt_macro(self, statement);
    }

    fn visit_attribute(&mut self, attribute: &Attribute) {
        self.is_configurable |= ["cfg", "cfg_attr"]
            .iter()
            .any(|name| attribute.path().is_ident(name));
    }

    /// An item's code does not run here.
    fn visit_item(&mut self, _: &syn::Item) {}
}

pub fn may_wait(call: &ExprMethodCall, tx: &Ident) -> bool {
    let mut operands = call.args.iter().chain([&*call.receiver]);
    is_one_of(&call.method, WAITS) && operands.any(|operand| is_name(operand, tx))
}

/// Whether a macro that stands as a statement could bring names into scope.
pub fn may_declare(call: &Macro) -> bool {
    !is_macro(call, PLAIN_MACROS) && !is_macro(call, DIVERGING_MACROS)
}

pub fn assigns(operator: BinOp) -> bool {
    let text = operator.to_token_stream().to_string();
    text.ends_with('=') && !["==", "!=", "<=", ">="].contains(&text.as_str())
}

pub fn names_in(tokens: TokenStream) -> Vec<Ident> {
    let names = |token| match token {
        TokenTree::Ident(name) => vec![name],
        TokenTree::Group(group) => names_in(group.stream()),
        _ => Vec::new(),
    };
    tokens.into_iter().flat_map(names).collect()
}

fn is_macro(call: &Macro, names: &[&str]) -> bool {
    let last = call.path.segments.last();
    last.is_some_and(|segment| is_one_of(&segment.ident, names))
}

fn is_one_of(name: &Ident, words: &[&str]) -> bool {
    words.iter().any(|word| name == word)
}
