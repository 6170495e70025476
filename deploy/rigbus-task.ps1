# Starts this computer's share of a rig when you log on to Windows. Run it once, as that user:
#   .\rigbus-task.ps1 -Rigbus C:\rig\venv\Scripts\rigbus.exe -Rig C:\rig\rig.yaml
# At log-on and not at boot, because the G4 Host and BIAS need a desktop.
param(
    [Parameter(Mandatory)] [string] $Rigbus,
    [Parameter(Mandatory)] [string] $Rig
)

$action = New-ScheduledTaskAction -Execute $Rigbus -Argument "up --rig `"$Rig`""
$trigger = New-ScheduledTaskTrigger -AtLogOn -User $env:USERNAME
$trigger.Delay = 'PT30S'  # for the network to get its address
# By default a task runs below normal priority, and is ended after three days.
$settings = New-ScheduledTaskSettingsSet -Priority 4 -ExecutionTimeLimit ([TimeSpan]::Zero) `
    -AllowStartIfOnBatteries -DontStopIfGoingOnBatteries
Register-ScheduledTask -TaskName rigbus -Action $action -Trigger $trigger -Settings $settings -Force
