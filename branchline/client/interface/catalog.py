"""Making tools. The rest of the catalog is reached through `graphql`."""

from typing import Any

from branchline.client.interface.graphql import GraphQLOperations


class CatalogOperations(GraphQLOperations):
    """Each returns the new entry's id."""

    def create_secret(self, name: str, value: str, *, idempotency_key: str | None = None) -> str:
        return self._create("Secret", name=name, value=value, idempotencyKey=idempotency_key)

    def create_service(
        self,
        name: str,
        type: str,
        connection: Any = None,
        *,
        secret_id: str | None = None,
        idempotency_key: str | None = None,
    ) -> str:
        return self._create(
            "Service",
            name=name,
            type=type,
            connection=connection,
            secretId=secret_id,
            idempotencyKey=idempotency_key,
        )

    def create_tool(
        self,
        name: str,
        service_id: str,
        operation: Any = None,
        *,
        input_schema: Any = None,
        output_schema: Any = None,
        idempotency_key: str | None = None,
    ) -> str:
        return self._create(
            "Tool",
            name=name,
            serviceId=service_id,
            operation=operation,
            inputSchema=input_schema,
            outputSchema=output_schema,
            idempotencyKey=idempotency_key,
        )

    def _create(self, kind: str, /, **fields: object) -> str:
        return str(self._mutate(f"create{kind}", "{ id }", **fields)["id"])
