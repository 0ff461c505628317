schema: ../schema.graphql
documents: src/debugger/**/*.graphql
generates:
  src/generated/:
    preset: client
    presetConfig:
      fragmentMasking: false
    config:
      documentMode: string
      useTypeImports: true
      strictScalars: true
      scalars:
        ID: string
        JSON: unknown
        DateTime: string
