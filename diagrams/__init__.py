"""Ready diagrams. Each module has a build() that returns an rg.Diagram."""
