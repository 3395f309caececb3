"""What every part of imc uses: realisations of rational functions, signals, gain plots and JSON documents."""
