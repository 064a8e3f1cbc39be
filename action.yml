name: mqlab gate
description: Fail a change that makes an MQTT or AMQP broker measurably worse than its base.

# An input that is left empty gives no flag, so the repository's settings file decides.
inputs:
  scenario:
    description: A built-in scenario or a YAML file.
  base:
    description: The revision to compare with. By default it follows from the event.
  build:
    description: The shell command that builds the broker.
  run:
    description: The shell command that starts the broker on {port}.
  budget:
    description: The longest time to measure for, such as 5m.
  min-effect:
    description: The least change that matters, such as 5%.
  profile:
    description: Whether to profile the broker, as true or false.
  allow-inconclusive:
    description: Whether to pass when the budget ends without a verdict, as true or false.
  settings:
    description: A settings file to read in place of .mqlab-gate.yaml.
  arguments:
    description: Further arguments of mqlab gate, one on each line and without quotes, such as --qos=1.
  mqlab:
    description: An mqlab program to use. By default the action builds its own, which needs Go 1.21 or later.
  working-directory:
    description: The folder of the checkout.
    default: .
  artifact-name:
    description: The name under which the result folder is uploaded. If it is empty, nothing is uploaded.
    default: mqlab-gate

outputs:
  verdict:
    description: One of same, better, worse, inconclusive and none.
    value: ${{ steps.gate.outputs.verdict }}
  folder:
    description: The result folder.
    value: ${{ steps.gate.outputs.folder }}
  base:
    description: The commit that was compared with.
    value: ${{ steps.gate.outputs.base }}

runs:
  using: composite
  steps:
    - name: Compare with the base
      id: gate
      shell: bash
      # With exec, the script itself gets the signal when the job is cancelled.
      run: exec bash "$GITHUB_ACTION_PATH/tools/action/gate.sh"
      env:
        INPUT_SCENARIO: ${{ inputs.scenario }}
        INPUT_BASE: ${{ inputs.base }}
        INPUT_BUILD: ${{ inputs.build }}
        INPUT_RUN: ${{ inputs.run }}
        INPUT_BUDGET: ${{ inputs.budget }}
        INPUT_MIN_EFFECT: ${{ inputs.min-effect }}
        INPUT_PROFILE: ${{ inputs.profile }}
        INPUT_ALLOW_INCONCLUSIVE: ${{ inputs.allow-inconclusive }}
        INPUT_SETTINGS: ${{ inputs.settings }}
        INPUT_ARGUMENTS: ${{ inputs.arguments }}
        INPUT_MQLAB: ${{ inputs.mqlab }}
        INPUT_WORKING_DIRECTORY: ${{ inputs.working-directory }}
    - name: Upload the result folder
      if: ${{ !cancelled() && inputs.artifact-name != '' && steps.gate.outputs.folder != '' }}
      uses: actions/upload-artifact@v7
      with:
        name: ${{ inputs.artifact-name }}
        path: ${{ steps.gate.outputs.folder }}
        if-no-files-found: ignore
