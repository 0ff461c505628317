# pipeline.py puts the ids of its two tools in.
name: article
modules:
  - name: brainstorm
    tool: $brainstorm
    input: {topic: "${{ input.topic }}"}
    set: {tone: plain}
  - name: drafts
    forEach: "${{ results.brainstorm.angles }}"
    modules:
      - name: draft
        tool: $write
        input: {prompt: "Write two sentences on: ${{ item }}"}
  - name: polish
    tool: $write
    input: {prompt: "Join these in a ${{ state.tone }} tone: ${{ results.drafts }}"}
output: "${{ results.polish.text }}"
