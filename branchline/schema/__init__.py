"""The GraphQL API: Strawberry types, and resolvers that each call one use case."""
