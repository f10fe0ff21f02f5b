//! Keeps the precedence of what an enclosing `macro_rules!` has substituted.
//!
//! The compiler wraps each `$fragment` in invisible delimiters, but ignores them once they have been
//! through a procedural macro, so that `$sum * 2` would come back as `a + b * 2`.

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use quote::ToTokens;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Type, TypeParen};

/// Whether `parsed` still shows where each fragment of the `written` tokens starts and ends. `syn`
/// keeps that only for expressions and types, and takes a `let` statement for an expression.
pub fn keeps_fragments(written: TokenStream, parsed: &impl ToTokens) -> bool {
    let written = compound_fragments(written);
    let is_let = |first: &TokenTree| matches!(first, TokenTree::Ident(word) if word == "let");
    !written.iter().any(is_let)
        && written.len() == compound_fragments(parsed.to_token_stream()).len()
}

/// The first token of each fragment that has several, at any depth.
fn compound_fragments(tokens: TokenStream) -> Vec<TokenTree> {
    let mut found = Vec::new();
    for token in tokens {
        if let TokenTree::Group(group) = token {
            let mut inside = group.stream().into_iter();
            if group.delimiter() == Delimiter::None
                && let (Some(first), Some(_)) = (inside.next(), inside.next())
            {
                found.push(first);
            }
            found.extend(compound_fragments(group.stream()));
        }
    }
    found
}

/// Takes the invisible delimiters out. When `syn` prints the tree, it adds the parentheses that
/// expressions need.
pub fn ungroup(expr: &mut Expr) {
    Ungroup.visit_expr_mut(expr);
}

struct Ungroup;

impl VisitMut for Ungroup {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        while let Expr::Group(group) = expr {
            *expr = std::mem::replace(&mut group.expr, Expr::Verbatim(TokenStream::new()));
        }
        visit_mut::visit_expr_mut(self, expr);
        // `syn` has to see the type to know that `n as u8` needs parentheses before a `<`.
        if let Expr::Cast(cast) = expr {
            while let Type::Group(group) = &*cast.ty {
                cast.ty = group.elem.clone();
            }
        }
    }

    fn visit_type_mut(&mut self, ty: &mut Type) {
        visit_mut::visit_type_mut(self, ty);
        if let Type::Group(group) = ty
            && matches!(&*group.elem, Type::TraitObject(object) if object.bounds.len() > 1)
        {
            *ty = Type::Paren(TypeParen {
                paren_token: Default::default(),
                elem: group.elem.clone(),
            });
        }
    }
}
