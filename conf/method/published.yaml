# The paper's recipe.
name: published
