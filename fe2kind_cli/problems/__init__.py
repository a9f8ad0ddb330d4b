"""Problems: settings that build an equation, and its exact solution where one is known."""
